"""Reports a refused logon of OB or MD, and slows down the attempts that follow."""

from collections import Counter

from bot.fix.dialler import pause_after
from bot.fix.fields import Fields
from bot.fix.transport.protocol import Transport
from bot.model.inputs import Incident

NO_REASON = "the venue gave no reason; check venue.comp_id, venue.hours and stunnel's log"


class FeedDialler:
    """Decides when the market data sessions (OB and MD) may connect, with a longer pause after each refused logon.

    It raises one alert for a run of refusals, and another only if the reason changes.
    """

    def __init__(self, transport: Transport, reconnect_seconds: float) -> None:
        self._transport, self._reconnect_seconds = transport, reconnect_seconds
        self._logged_on: set[str] = set()
        self._refusals: Counter[str] = Counter()
        self._logout_texts: dict[str, str] = {}
        self._reported: dict[str, str] = {}
        self._just_refused: list[tuple[str, str]] = []
        self._paused_until: dict[str, float] = {}

    def on_logon(self, name: str) -> None:
        self._logged_on.add(name)
        self._refusals.pop(name, None)
        self._reported.pop(name, None)

    def on_message(self, name: str, text: str) -> None:
        if name not in self._logged_on and (fields := Fields(text)).get("35") == "5":
            self._logout_texts.setdefault(name, fields.get("58"))

    on_refusal = on_message  # A Logout of ours gives the reason when it is we who turn down the venue's Logon.

    def on_logout(self, name: str) -> None:
        reason = self._logout_texts.pop(name, "") or NO_REASON
        if name not in self._logged_on:
            self._just_refused.append((name, reason))
        self._logged_on.discard(name)

    def poll(self, now: float) -> list[Incident]:
        """Starts and ends the pauses, and returns the alerts that are due. `now` is on the steady clock."""
        alerts = []
        while self._just_refused:
            name, reason = self._just_refused.pop(0)
            if self._reported.get(name) != reason:
                self._reported[name] = reason
                alerts.append(Incident("feed", f"{name.upper()}'s logon was refused: {reason.rstrip('.')}."))
            self._refusals[name] += 1
            if self._refusals[name] > 1:  # After the first refusal, the transport itself waits.
                self._transport.log_out(name)
                self._paused_until[name] = now + pause_after(self._refusals[name], self._reconnect_seconds)
        for name in [name for name, until in self._paused_until.items() if until <= now]:
            del self._paused_until[name]
            self._transport.log_on(name)
        return alerts
