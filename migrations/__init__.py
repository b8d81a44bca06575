"""Alembic migrations, one folder for each store."""
