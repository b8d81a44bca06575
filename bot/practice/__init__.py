"""The bot joined to the practice venue: over real FIX for the demo, and in memory for speed."""
