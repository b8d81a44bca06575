"""What the bot needs from the operating system: clocks, files, locks, threads and child processes.

Nothing here knows about bonds or FIX, and each file stands alone. `child_process.py` has the one protocol by which the
bot talks to the strategy worker, the book's process and the jobs' subprocesses.
"""
