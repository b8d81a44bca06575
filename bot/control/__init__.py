"""Gets an operator's command to the bot, and the bot's status back.

A command travels as a file (`command_folder.py`). Start with `client.py`, which sends it. A running bot takes it in
`command_server.py`, and `offline.py` carries it out if no bot is running. `relay.py` passes it to a leader on another
machine, and `outbound_numbers.py` does the same for the sequence numbers.
"""
