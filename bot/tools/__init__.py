"""The work of the commands that run beside the bot, in one file for each command, named after it.

A tool returns a value or raises `Failure`, and prints nothing. Its arguments, help and output are in `bot/cli/`, whose
`__init__.py` says how to add a command. `sequence.py` is a short tool to start reading at. The `.template` files are
what `rfobot init` and `rfobot new-strategy` write.
"""
