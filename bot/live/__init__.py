"""The running process of `rfobot run`.

Start with `process.py`, which drives the kernel from sockets. `service.py` adds the alerts, logs and metrics around
it. `leader.py` and `standby.py` are the two bots of a pair. `settings_edits.py` reloads the settings,
`archiving.py` deletes rows for `audit archive`, and the other files are background jobs.
"""
