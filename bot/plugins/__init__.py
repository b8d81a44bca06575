"""Loads strategies and calls them safely.

Start with `loader.py`, which turns a strategy's source into an object, and `pricer.py`, which calls it and checks its
answer. When live, `worker_pool.py` has those calls made in the child process of `worker.py`. `reload.py` notices edits,
`finder.py` reads a strategy's source, `sources.py` joins it to the settings, and `versions.py` says what has changed.
"""
