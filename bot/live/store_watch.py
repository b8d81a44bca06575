"""The job that looks for a store that has been deleted or replaced. `bot.store.replacement` says how it can tell."""

from collections.abc import Callable

from bot.model.errors import Failure
from bot.model.inputs import Incident
from bot.store.database import Database
from bot.store.replacement import StoreReplaced, check_of


class StoreWatch:
    """Watches one store from a job's thread. The engine's thread reads `fault`, and halts on it."""

    def __init__(self, store: Database, post: Callable[[Incident], None]) -> None:
        self.fault: str | None = None
        self._branch, self._check, self._post = store.branch, check_of(store), post
        self._unreadable = False

    def run(self) -> None:
        if self.fault:
            return
        try:
            self._check.check()
            self._unreadable = False
        except StoreReplaced as replaced:
            self.fault = str(replaced)
            if copy := self._check.rescue():
                self._post(Incident(self._branch, f"What the bot could still read of the lost store is in {copy}."))
        except Failure as failure:
            if not self._unreadable:  # The alert has to be committed, so an idle bot finds out if it can still write.
                self._post(Incident(self._branch, str(failure)))
            self._unreadable = True

    def close(self) -> None:
        self._check.close()
