"""The trail of a bad day, which can be slow, fail, and have its older rows archived."""

from random import Random

from bot.core.state.state import State
from bot.engine.checkpoint import decode_checkpoint, encode_checkpoint, is_faithful
from bot.engine.follower import apply_entry
from bot.engine.ports import ScratchTrail
from bot.model.errors import Failure
from bot.model.inputs import Input
from bot.store.trail.rows import FIRST_LINK, Row, chained
from tests.faults.judge import keep


class Trail(ScratchTrail):
    """Rows as the real store makes them, kept in a list. The checkpoint is the real one, and no files are written."""

    def __init__(self, world, is_archived):
        self.world, self.rows, self.saved = world, [], None
        self.slow_until = self.failing_until = 0.0
        self.random, self.is_archived = Random(f"archives {world.seed}"), is_archived
        self.last_archived, self.stored_checkpoint = 0, None

    def plan(self, seconds):
        for _ in range(self.random.randint(1, 2) if self.is_archived else 0):
            self.world.after(self.random.uniform(2, seconds), self.archive)

    def archive(self):
        """Archives all but the last few rows, so quotes are live at the checkpoint. An upgrade usually follows."""
        world, first_kept = self.world, len(self.rows) - self.random.choice([0, 1, 10, 50])
        while self.last_archived < first_kept < len(self.rows) and not self._is_input(first_kept):
            first_kept -= 1
        if first_kept <= self.last_archived:
            return
        state = decode_checkpoint(self.stored_checkpoint) if self.stored_checkpoint else State()
        for row in self.rows[self.last_archived : first_kept]:
            apply_entry(state, row.entry())
        self.last_archived, self.stored_checkpoint = first_kept, encode_checkpoint(state)
        keep(9, is_faithful(self.stored_checkpoint, state), "the checkpoint differs from the state")
        world.faults["archive"] += 1
        if self.random.random() < 0.8:
            self.saved = None
            world.pair.restart_standby()
            world.fault_crash()

    def _is_input(self, place):
        return isinstance(self.rows[place].entry().record, Input)

    # What the bot calls

    def append(self, entries):
        world = self.world
        world.pair.refuse_old_leader()
        if world.now < self.slow_until:
            world.stall(world.random.uniform(0, 1.5))
        if world.now < self.failing_until:
            raise Failure("the disk is full")
        world.may_crash()
        world.pair.may_freeze()
        world.pair.refuse_old_leader()
        self.rows += map(Row._make, chained(entries, len(self.rows), self.rows[-1].hash if self.rows else FIRST_LINK))
        world.judge.committed(entries)
        world.may_crash()
        world.pair.may_freeze()

    @property
    def last_written(self):
        return len(self.rows)

    def unlock(self):
        pass

    def save_snapshot(self, state):
        self.world.pair.refuse_old_leader()
        self.saved = len(self.rows), state

    def snapshot(self):
        return self.saved

    def checkpointed_state(self, after=0):
        if self.last_archived <= after:
            return None
        self.world.faults["start from a checkpoint"] += 1
        return self.last_archived, self.stored_checkpoint

    def entries(self, after=0):
        return ((row.number, row.entry()) for row in self.rows[after:])
