"""Showing results to people.

Start with `html.py`, which fills in `report.template`. `charts.py` lists the page's charts, so a new chart goes there,
and `svg.py` draws one. `tables.py` has the labels and number formats, which the terminal uses too.
"""
