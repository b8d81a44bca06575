"""The databases, in SQLite or PostgreSQL. A store has three branches, and nothing joins across them.

`trail/` records all that the bot received and decided, `reference/` holds bonds, marks, curves and the restricted
list, and `history.py` holds imported FIX logs. Start reading at `opening.py`, through which commands open them.
`copying.py` moves them to PostgreSQL, and `leadership.py` has what a leader and its standby share there.
"""
