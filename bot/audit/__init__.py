"""Reading the trail for people and their systems. Nothing here writes to the trail.

explain.py        One RFO from request to fill, for `rfobot explain`. Start reading here.
rfos.py           Each RFO and how it ended, for `rfobot rfos`.
narration.py      The sentence that describes each kind of row.
blotter.py        One line for each quote, pass and fill, for the log, `watch` and the demo.
portfolio.py      Positions and trades, for `rfobot positions` and `rfobot trades`.
booking_file.py   bookings.csv, from which the back office books the fills.
day_summary.py    The counts that are written at the end of each day.
changes.py        `rfobot audit changes`.
recall.py         An order that the ledger has forgotten, for a late correction or bust.
replay.py         `rfobot audit replay`.
export.py         `rfobot audit export`, and CSV that is safe to open in a spreadsheet.
period.py         The meaning of `--from` and `--to`.
"""
