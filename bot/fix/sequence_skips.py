"""Notices when the venue skips messages. QuickFIX obeys without a word, and any of them might be a fill."""

from collections.abc import Mapping

from bot.fix.fields import Fields
from bot.model.inputs import Envelope, MessagesSkipped, Session

MAY_BE_AHEAD_OF_GAP = frozenset("235A")
"""The message types that QuickFIX delivers even out of sequence: ResendRequest, Reject, Logout and Logon."""


class SkipDetector:
    """Notices when the venue skips inbound messages with a SequenceReset or by restarting its sequence numbers."""

    def __init__(self, numbers: Mapping[Session, int]) -> None:
        """`numbers` gives the number of each session's last message in the trail."""
        self._expected = {session: number + 1 for session, number in numbers.items()}

    def restart(self, session: Session) -> None:
        self._expected[session] = 1

    def check(self, fix: Envelope, msg_type: str, fields: Fields) -> MessagesSkipped | None:
        """Call it with every message that the transport delivers, in order."""
        expected = self._expected.get(fix.session, 1)
        if msg_type == "4":
            following = fields.count("36")
            self._expected[fix.session] = max(expected, following)
            if fields.get("123") != "Y" and following > expected:  # Its own number may be that of a lost fill.
                return MessagesSkipped(fix, expected, following - 1)
        elif msg_type == "A" and fields.get("141") == "Y":
            self._expected[fix.session] = 2
            if expected > 2:  # Otherwise nothing but a Logon has come since the numbers last started at 1.
                return MessagesSkipped(fix, expected)
        elif fix.number == expected or (fix.number > expected and msg_type not in MAY_BE_AHEAD_OF_GAP):
            self._expected[fix.session] = fix.number + 1
        return None
