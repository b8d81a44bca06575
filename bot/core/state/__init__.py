"""All that the core remembers.

Start with `State` in `state.py`. `lifecycle.py` holds an open RFO and the phases of its quote, `ledger.py` the venue's
execution reports, and `positions.py` what we hold.
"""
