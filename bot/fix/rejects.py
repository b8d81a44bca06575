"""A Reject (35=3) or BusinessMessageReject (35=j) from the venue, in words."""

from bot.fix.fields import Fields

MESSAGE_TYPES = {
    "0": "Heartbeat",
    "1": "TestRequest",
    "2": "ResendRequest",
    "4": "SequenceReset",
    "5": "Logout",
    "A": "Logon",
    "S": "Quote",
    "Z": "Cancel All",
    "x": "SecurityListRequest",
}
BUSINESS_REASONS = {
    "0": "other reason",
    "1": "unknown ID",
    "2": "unknown security",
    "3": "unsupported message type",
    "4": "application not available",
    "5": "conditionally required field missing",
    "6": "not authorized",
    "7": "the receiving firm is not available",
}
SESSION_REASONS = {
    "0": "invalid tag number",
    "1": "required tag missing",
    "2": "tag not defined for this message type",
    "3": "undefined tag",
    "4": "tag without a value",
    "5": "value out of range",
    "6": "wrong data format",
    "9": "CompID problem",
    "10": "SendingTime accuracy problem",
    "11": "invalid MsgType",
    "13": "tag appears more than once",
    "14": "tag out of order",
    "15": "repeating group out of order",
    "16": "wrong count of a repeating group",
    "99": "other reason",
}


def describe_reject(fields: Fields) -> str:
    """Returns text such as "No such bond; unknown security (380=2); Quote (372=S); our message 12"."""
    parts = [fields.get("58")]
    for tag, names in (("380", BUSINESS_REASONS), ("373", SESSION_REASONS), ("372", MESSAGE_TYPES)):
        if tag in fields:
            parts.append(f"{names.get(fields.get(tag), 'unknown code')} ({tag}={fields.get(tag)})")
    parts += [f"{name} {fields.get(tag)}" for tag, name in (("371", "tag"), ("45", "our message")) if tag in fields]
    return "; ".join(filter(None, parts)) or "no reason given"
