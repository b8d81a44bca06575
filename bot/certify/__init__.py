"""`rfobot certify`: takes the bot through each event that a venue wants to see before a dealer goes live.

Start with `script.py`, which brings the events about. `transcript.py` decides from the trail which steps have been
seen, and `observer.py` what they show of the venue's settings. `certification.py` runs those three, and `live.py` runs
it with the real bot over FIX.
"""
