"""The frozen values that the parts of the bot hand to one another."""
