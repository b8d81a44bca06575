"""Migrations of the reference store."""
