"""The risk limits, and the conditions on which the bot halts itself.

Start with `gate.py`, which every quote and every change must pass. `exposure.py` and `profit.py` hold the sums that
it checks, and `portfolio.py` keeps them up to date. `groups.py` sorts bonds into the groups that are limited.
`halts.py` and `fill_checks.py` halt the bot, and `usage.py` reports how much of each limit is in use.
`overrides.py` adds to the day's loss what a trader's overrides admit.

To add a limit:

1. Declare its setting in `bot/config/limits.py`: in `BondLimits` if it is on one quote or bond, in `TotalLimits` if it
   is on a sum over bonds, and otherwise in `Limits`. Products can set the first two kinds for themselves.
   Start its name with `max_` or `min_`, which is how an edit that loosens it is recognised.
2. Check it in `gate.py` with `_at_most` or `_at_least`, under the name of its setting, which becomes the reason for the
   pass. Use `check_price` if it looks at the quote alone, and `check_exposure` if it counts positions. Live quotes are
   put through both again when the settings change. A limit that halts the bot belongs in `halts.py`.
3. If it needs a new sum, add that to `RiskTotals` in `exposure.py`. To show it in `watch` and `check`, add it to
   `usage.py`.
4. Test it in `tests/core/risk/test_gate.py`, describe it in `docs/settings.md`, and pin the new setting with
   `python -m tests.releases.test_surface`.
"""
