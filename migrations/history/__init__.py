"""Migrations of the store of imported FIX logs."""
