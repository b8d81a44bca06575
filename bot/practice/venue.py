"""The practice venue, which `rfobot simulate` and `rfobot demo` run."""

from datetime import UTC, datetime
from threading import Event

from bot.config.hours import Hours
from bot.config.settings import Settings
from bot.control.client import submit
from bot.engine.follower import restore
from bot.practice.bonds import bonds_in_store, is_made_up, load_made_up_bonds, made_up_for, starting_inventory
from bot.practice.venue_marker import marked_as_practice_venue
from bot.simulator.acceptor import Acceptor
from bot.simulator.exchange import Exchange
from bot.simulator.scenario import Scenario
from bot.store.opening import open_reference, read_trail
from bot.tools.estimate import refit_after_import


class PracticeVenue:
    """The simulator, served over FIX on the addresses of a settings file. It listens as soon as it is made."""

    def __init__(self, settings: Settings, scenario: Scenario, give_inventory: bool = False) -> None:
        """A bot that has never had positions gets an inventory if the bonds are made up, or with `give_inventory`."""
        now = datetime.now(UTC)
        with open_reference(settings) as store:
            self.made_up = is_made_up(store)
            if self.made_up:
                bonds = load_made_up_bonds(store, scenario.seed, now, made_up_for(settings, scenario.seed, now))
                refit_after_import(store, settings, lambda: now)
            else:
                bonds = bonds_in_store(store, settings, now)
        with read_trail(settings) as trail:
            positions = restore(trail).positions
        if (self.made_up or give_inventory) and not (positions.bonds or positions.as_of):
            submit(settings, starting_inventory(bonds, scenario.seed))
        self.bonds = len(bonds)
        self.addresses = settings.venue.addresses("rq", "tr", "dc", "ob", "md")
        self.exchange = Exchange(bonds, now.timestamp(), scenario)
        self._folder, venue = settings.data_dir / "practice-venue", settings.venue
        hours = Hours(venue.hours, venue.days)

        def last_reset() -> datetime | None:
            return hours.last_reset(datetime.now(UTC), venue.sequence_reset)

        self._acceptor = Acceptor(self.exchange, venue.comp_id, self.addresses, self._folder, last_reset)

    def serve(self, stop: Event) -> None:
        with marked_as_practice_venue(self.addresses.values(), self._folder):
            self._acceptor.run(stop)
