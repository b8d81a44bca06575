"""The practice venue on the addresses of a settings file."""

from datetime import UTC, datetime
from threading import Event

from bot.config.hours import Hours
from bot.config.settings import Settings
from bot.control.client import submit
from bot.engine.follower import restore
from bot.practice import bonds as stock
from bot.practice.marker import marking
from bot.simulator.acceptor import Acceptor
from bot.simulator.exchange import Exchange
from bot.simulator.scenario import Scenario
from bot.store.opening import open_reference, read_trail


class PracticeVenue:
    """Listens from the moment that it is made."""

    def __init__(self, settings: Settings, scenario: Scenario, stock_up: bool = False) -> None:
        """A store with made-up bonds, or any with `stock_up`, gets an inventory unless it has had positions."""
        now = datetime.now(UTC)
        with open_reference(settings) as store:
            self.made_up = stock.is_made_up(store)
            bonds = (
                stock.make_up(store, scenario.seed, now) if self.made_up else stock.bonds_in_store(store, settings, now)
            )
        with read_trail(settings) as trail:
            positions = restore(trail).positions
        if (self.made_up or stock_up) and not (positions.bonds or positions.as_of):
            submit(settings, stock.inventory(bonds, scenario.seed))
        self.bonds = len(bonds)
        self.addresses = settings.venue.addresses("rq", "tr", "dc", "ob", "md")
        self.exchange = Exchange(bonds, now.timestamp(), scenario)
        self._folder, venue = settings.data_dir / "practice-venue", settings.venue
        hours = Hours(venue.hours, venue.days)
        self._acceptor = Acceptor(
            self.exchange,
            venue.comp_id,
            self.addresses,
            self._folder,
            lambda: hours.last_reset(datetime.now(UTC), venue.sequence_reset),
        )

    def serve(self, stop: Event) -> None:
        with marking(self.addresses.values(), self._folder):
            self._acceptor.run(stop)
