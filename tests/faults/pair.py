"""The standby that takes over on some of the bad days, when the leader crashes, is stopped or freezes.

The follower, the lease and the sequence numbers are the real ones. PostgreSQL is played here: it keeps the leader's
last report, and refuses the writes of a leader that has been replaced.
"""

from itertools import cycle
from pathlib import Path
from random import Random

from bot.engine.follower import TrailFollower
from bot.live.leader import Leader
from bot.model.errors import Failure
from bot.model.leadership import LEASE_SECONDS
from tests.faults.judge import keep


class Deaf:
    """What the network has in place of the wire of a frozen bot."""

    on_logon = on_logout = on_message = staticmethod(lambda *_: None)


class Pair:
    """Has a random generator of its own, so that a day with no standby is the same as it would be without."""

    def __init__(self, world, has_standby):
        self.world, self.random, self.has_standby = world, Random(f"pair {world.seed}"), has_standby
        self.machines, self.follower, self.report, self.leading = cycle(["/a", "/b"]), None, None, None
        self.will_freeze = self.in_turn = self.frozen = False
        self.freezes = []
        self.replaced = False
        """Whether the code that runs just now is that of an old leader, which has come back."""

    def plan(self, seconds):
        world, draw = self.world, self.random
        if self.has_standby:
            for _ in range(draw.randint(1, 2)):
                world.after(draw.uniform(1, seconds), draw.choice([world.fault_crash, self.hand_over, self.freeze]))
            for _ in range(4):
                world.after(draw.uniform(0, seconds), lambda: self.follower.catch_up())
            for second in range(2 * seconds):  # The bot's own housekeeping would wake it.
                world.after(second + 0.5, lambda: None)
            world.after(seconds + 2, setattr, self, "will_freeze", False)

    # What the world calls

    def lead(self, settings):
        """Makes the bot that has just restored its state the leader, and starts a new standby on the other machine."""
        world = self.world
        if self.has_standby:
            world.network.next_numbers.clear()
            settings = settings.model_copy(update={"data_dir": Path(next(self.machines))})
            parts = world.trail, world.kernel, world.wire, world.network
            self.leading = Leader(settings, self, *parts, world.kernel.handle, world.clock, paired=True)
            self.restart_standby()

    def restart_standby(self):
        if self.has_standby:
            self.follower = TrailFollower(self.world.trail)

    def renew(self):
        if self.leading:
            self.leading.renew()

    def turn(self):
        """Takes a turn of the bot's loop, in the course of which it may freeze and be replaced."""
        world, leading = self.world, self.leading
        kernel, self.in_turn = world.kernel, True
        try:
            kernel.turn()
            if leading:
                leading.renew()
            if self.replaced:
                keep(5, kernel.engine.trail_failed, "an old leader has not noticed that it was replaced")
        finally:
            self.in_turn = False
            if self.replaced:
                self.replaced, (world.booted, world.steps_to_crash) = False, self._successors

    def may_freeze(self):
        """Stops the leader around a commit, while the venue gives up on it and the standby takes over."""
        world, draw = self.world, self.random
        if not (self.will_freeze and self.in_turn and not self.frozen and not self.replaced and draw.random() < 0.3):
            return
        self.will_freeze, self.frozen, booted = False, True, world.booted
        self.freezes.append(world.now)
        world.faults["takeover from a frozen leader"] += 1
        world.judge.trouble(LEASE_SECONDS + 1)
        world.engine, world.network.wire, world.network.dialling = None, Deaf, {}
        world.after(draw.uniform(0, LEASE_SECONDS), world.network.detach)
        world.after(LEASE_SECONDS, world.boot)
        world.run_until(world.now + LEASE_SECONDS + draw.choice([0.01, 0.3, 2]))
        self._successors = world.booted, world.steps_to_crash
        self.frozen, self.replaced, world.booted, world.steps_to_crash = False, True, booted, None

    def seconds_to_take_over(self):
        self.world.faults["takeover from a dead leader"] += 1
        self.world.judge.trouble(seconds := self.random.uniform(0.2, 1))
        return seconds

    # Faults

    def freeze(self):
        self.will_freeze = True

    def hand_over(self):
        world = self.world
        if world.engine:
            world.kernel.stop(lambda: (world.stall(0.02), world.kernel.turn()), world.network.detach)
            self.leading.resign()
            world.faults["takeover from a stopped leader"] += 1
            world.engine = None
            world.judge.trouble(0.3)
            world.after(0.3, world.boot)

    # PostgreSQL's part

    def leader(self):
        return self.report

    def report_leader(self, trail, report):
        self.refuse_old_leader()
        self.report = report

    def waiting_commands(self):
        return ()

    def refuse_old_leader(self):
        if self.replaced:
            raise Failure("another bot has the lock")
