"""The trail, which is the append-only, hash-chained record of every input and fact.

Start reading at `store.py`. `tables.py` has the tables, `rows.py` turns entries into chained rows and back, and
`search.py` reads long stretches for backtests. `trimming.py` deletes the rows that an archive holds, and
`handover.py` has a running bot do that.
"""
