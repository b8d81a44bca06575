"""Replays, backtests and their reports."""
