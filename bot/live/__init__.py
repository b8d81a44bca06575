"""The running process of `rfobot run`.

Start with `process.py`, which drives the kernel from sockets. `service.py` adds the alerts, logs and metrics around
it. `leader.py` and `standby.py` are the two bots of a pair, and the other files are background jobs.
"""
