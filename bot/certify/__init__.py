"""`rfobot certify`: the bot is taken through each event that a venue wants to see. Start with `script.py`."""
