"""The settings file, `config.toml`.

Start with `settings.py`, which has a class for each table; `limits.py` has the risk limits. `file.py` reads the file,
`problems.py` words its errors, `values.py` has the types of value, and `hours.py` the venue's timetable. `encoding.py`
turns any file of the user's into text.
"""
