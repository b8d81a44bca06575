"""The accounts of the whole book: what it made, what it risks, and whether the custodian agrees.

history.py     Our positions at any past moment, and each change since. Start reading here.
pnl.py         The book's profit, for `rfobot pnl`, `watch`, `report` and the end of the day.
statement.py   A profit as it is shown: in whole cents, with what it covers and what it leaves out.
risk.py        Face, DV01 and the use of limits, for `rfobot risk`.
hedge.py       DV01 by key maturity, and the Treasuries that would offset it.
breaks.py      Where a positions file differs from our own count, for `rfobot reconcile`.
day_files.py   The profit and the risk that the end of each day writes.

The arithmetic of profit is in `bot.valuation.profit`, where the loss limit and backtests can reach it too.
"""
