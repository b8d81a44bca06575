"""Comparing the names that users give to things."""

from functools import lru_cache


@lru_cache(maxsize=1024)
def name_key(name: str | None) -> str:
    """Returns the form in which names of curves, sources and issuers are compared, ignoring case and spacing."""
    return "".join((name or "").casefold().split())
