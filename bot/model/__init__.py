"""The frozen values that the parts of the bot hand to one another.

Start with `inputs.py`, which lists all that can happen to the core, and `facts.py`, which lists all that it can decide.
Both are stored as rows of the audit trail, so their tags and field names never change. `view.py` holds what a strategy
sees and answers, `reasons.py` the reasons for a pass, and `reference.py` the bonds and marks.
"""
