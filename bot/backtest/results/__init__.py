"""Counting what a backtest or a live period did.

Start with `tally.py`, which follows each RFO through the trail's entries and adds it to the `sums.py` of its day and
group. `profit.py` values the fills, with prices from `hindsight.py`, and `portfolio.py` keeps the positions, which
`group_usage.py` sets against the limits on groups.
`figures.py` turns the sums into ratios and confidence intervals, and `rows.py` writes one RFO as a row of CSV.
`comparison.py` puts strategies side by side. `scoring.py` takes a backtest's `journal.py` through all of these.
"""
