"""The reference store, which holds bonds' terms, marks, curves and the restricted list in numbered batches.

Start reading at `tables.py`, and then `store.py`, which answers as of any batch with the SQL in `queries.py`.
`writer.py` writes a batch, with `bonds.py` and `marks.py`. `versions.py` gives backtests every version of a bond.
`stand_ins.py` reads and writes what estimates rest on, and `desk_tables.py` the desk's own tables.
"""
