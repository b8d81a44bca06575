from bot.marketdata.dialler import FeedDialler
from tests.support.market_data import text


class RefusingVenue:
    """Stands in for the transport, and counts time in whole seconds."""

    def __init__(self):
        self.dialler, self.enabled, self.now, self.alerts = FeedDialler(self, 1), True, 0, []

    def log_out(self, name):
        self.enabled = False

    def log_on(self, name):
        self.enabled = True

    def refuse(self, reason):
        """Refuses one logon, and returns the seconds until the next may be tried."""
        if reason:
            self.dialler.on_message("ob", text("5", [(58, reason)]))
        self.dialler.on_logout("ob")
        start = self.now
        self.alerts += [alert.text for alert in self.dialler.poll(start)]
        while self.now == start or not self.enabled:
            self.now += 1
            assert not self.dialler.poll(self.now)
        return self.now - start


def test_refused_logons_raise_one_alert_and_double_the_pause_up_to_a_minute():
    venue = RefusingVenue()
    assert [venue.refuse("Not entitled") for _ in range(8)] == [1, 2, 4, 8, 16, 32, 60, 60]
    assert venue.alerts == ["OB's logon was refused: Not entitled."]


def test_a_new_reason_raises_a_new_alert_and_a_logon_starts_afresh():
    venue = RefusingVenue()
    assert [venue.refuse(reason) for reason in (None, None, "Not entitled")] == [1, 2, 4]
    venue.dialler.on_logon("ob")
    venue.dialler.on_logout("ob")
    assert venue.refuse("Not entitled") == 1
    assert "gave no reason" in venue.alerts[0]
    assert venue.alerts[1:] == ["OB's logon was refused: Not entitled."] * 2
