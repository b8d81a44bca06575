"""Desk files to records."""
