"""Turns a desk's files into records: bonds, marks, curves, positions, trades, restrictions and FIX logs.

Each kind of file has a module with its layout and a `read_` function; start with `marks.py`. Nothing here writes to
a store, which `tools/imports.py` does.

- `columns.py` lists the headings that each field goes by. A new column starts there, and gets its parser in the
  module for its kind of file, or in `terms.py` for a term of a bond.
- `term_words.py` and `bond_kinds.py` list the words in which vendors write terms, kinds and products.
  `kind_reader.py` weighs a row's signs of its kind, and `non_bonds.py` tells cash and shares from bonds.
- `notation.py` parses prices, rates, sizes and dates, `identifiers.py` finds a row's bond, and `as_of.py` its time.
- `tabular/` reads any table, and knows nothing of bonds.
"""
