"""Every topic that an alert can have, and how urgent each one is."""

from typing import Literal

Severity = Literal["info", "warning", "failure"]

TOPICS: dict[str, Severity] = {
    "halt": "failure",
    "stopped": "failure",
    "trail": "failure",
    "withdrawal": "failure",
    "bust": "failure",
    "odd report": "failure",
    "venue": "failure",
    "session": "warning",
    "standby": "warning",
    "market": "warning",
    "reject": "warning",
    "feed": "warning",
    "benchmark": "warning",
    "strategy": "warning",
    "settings": "warning",
    "inbox": "warning",
    "bookings": "warning",
    "job": "warning",
    "reference": "warning",
    "estimates": "warning",
    "end of day": "info",
}
"""A failure needs a person at once, a warning needs one soon, and information needs nobody."""
