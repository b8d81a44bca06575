"""What the commands do with a store, whether or not a bot is running on it."""
