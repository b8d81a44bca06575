"""Runs the core: everything between the core's decisions and the outside world that is the same for every driver.

Start with `kernel.py`, which the live bot, the practice runs, backtests, previews and the tests all use. `engine.py` is
the step that it repeats, `ports.py` lists what a driver hands it, and `follower.py` rebuilds the state from a trail.
"""
