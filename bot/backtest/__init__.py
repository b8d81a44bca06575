"""Running other settings over recorded RFOs, and reporting on the result.

Start with `run.py`, which is one backtest: it feeds a recording (`recording/`) to the engine that trades live, fills
the quotes with `fill_model/`, and counts what happened in `results/`. `report/` turns the results into tables and an
HTML page. `analysis.py` serves the `backtest` and `report` commands, with `second_core.py` for a long backtest.
`sweep.py` (with `parallel.py`) serves `sweep`, and `fit.py` serves `fit`.
"""
