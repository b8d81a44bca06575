"""Bond maths, with no I/O. Prices are per 100 face, and coupons and yields are in percent.

Start with `terms.py`, which says what a bond is, and `pricing.py`, which turns a price into a yield and back.
`schedule.py`, `coupons.py` and `bills.py` work out the payments, and `cash_flows.py` discounts them. `calls.py`,
`sinking.py` and `inflation.py` each hold the rules of one structure, and `quotable.py` says which terms a quote needs.
"""
