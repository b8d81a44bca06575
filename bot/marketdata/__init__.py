"""The process that keeps the order book, and the engine's view of that book.

Start with `feed.py`, which picks out the changes that the core must see. The OB and MD sessions run in the child
process of `listener.py`, so that their traffic shares no GIL with the engine. It writes the best orders to
`shared_book.py`, and `dialler.py` paces its logons. `supervisor.py` starts and restarts it from the bot's side.
"""
