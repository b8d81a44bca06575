"""The running process of `rfobot run`.

Start with `process.py`, which drives the kernel from sockets. `service.py` adds the alerts, logs and metrics around
it, and the other files are its background jobs.
"""
