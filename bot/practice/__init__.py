"""The bot joined to the simulator, so that a user can try it without a real venue.

Start with `venue.py`. It is the practice venue: the simulator served over FIX on the addresses of a settings file.
`demo.py` runs that and the bot in one process. `in_memory.py` joins the bot to the simulator with no sockets, on a
virtual clock, and `history.py` uses it to record days to backtest on.
"""
