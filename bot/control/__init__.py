"""Gets an operator's command to the bot, and the bot's status back.

A command travels as a file (`command_folder.py`). Start with `client.py`, which sends it. A running bot takes it in
`command_server.py`, and `offline.py` carries it out if no bot is running.
"""
