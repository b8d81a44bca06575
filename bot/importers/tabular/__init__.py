"""Reads a table from delimited text or a workbook, as people save them. It knows nothing of bonds.

Start with `table.py`, which hands over the rows. `files.py`, `workbook.py` and `legacy.py` turn a file into rows of
text, `header.py` finds the header among them, and `layout.py` matches its headings to the caller's fields.
`id_column.py` chooses the column of identifiers. `cells.py` and `dates.py` parse single cells. `row_widths.py` finds
rows whose cells have shifted, and `row_kinds.py` tells notes and totals from damaged records.
"""
