"""The bot's decisions, as a deterministic state machine that does no I/O and reads no clock.

Start with `core.py`, which takes one input and returns the facts decided from it.

- `state/` is all that the core remembers.
- `decide/` turns an input into facts, by reading the state.
- `apply/` changes the state by an input or a fact. A restart runs this alone, over the recorded trail.
- `risk/` holds the limits that every quote must pass, and the conditions on which the bot halts itself.
- `adjustment_index.py` finds the trader's adjustments that bear on a bond.

A comment that names a promise by its number refers to the list in docs/guarantees.md.
"""
