"""The venue's FIX messages. Only this package knows their tags and the venue's units.

Start with `wire.py`, which joins the sessions to the engine. `decode.py` turns each inbound message into an input of
the core, so a new tag on a request or a fill is read there, and `encode.py` writes our quotes. `market_data.py` reads
the order book feeds, and `transport/` runs the sessions themselves.
"""
