"""Delivers alerts to people.

Start with `dispatch.py`, which gives each destination a thread and a queue. `queue.py` folds repeats and retries,
`webhook.py` and `notify.py` are the two kinds of destination, and `topics.py` says how urgent each topic is.
"""
