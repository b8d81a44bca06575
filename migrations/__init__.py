"""The Alembic migrations, in one folder for each branch of the store. `bot.store.formats` runs them.

A migration that has been released is never edited.
"""
