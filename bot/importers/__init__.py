"""Turns a desk's files into records: bonds, marks, curves, positions, trades, restrictions and FIX logs.

Each kind of file has a module with its layout and a `read_` function; start with `marks.py`. Nothing here writes to
a store, which `tools/imports.py` does.

- `columns.py` lists the headings that each field goes by. A new column starts there, and gets its parser in the
  module for its kind of file, such as `bonds.py`.
- `notation.py` parses prices, rates, sizes and dates, `identifiers.py` finds a row's bond, and `as_of.py` its time.
- `tabular/` reads any table, and knows nothing of bonds.
"""
