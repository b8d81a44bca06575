"""Terms, identifiers, calendars, price and yield, curves."""
