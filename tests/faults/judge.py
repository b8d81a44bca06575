"""The ten promises, judged from the exchange's books and from what crosses the cable."""

from collections import Counter, defaultdict
from datetime import UTC, datetime
from decimal import Decimal

from bot.audit.replay import replay
from bot.bonds.calendar import day_of, settlement
from bot.bonds.pricing import Pricing
from bot.engine.kernel import HOUSEKEEPING_SECONDS
from bot.model import facts, inputs
from bot.model.errors import Failure
from tests.faults.reference import MOST_ESTIMATE_FACE
from tests.faults.strategy import MARGIN

HELD, MOST_POSITION = 100_000, 250_000
SEND_MARGIN, ROUNDING = 0.1, 0.002
PROMPTLY = 0.05
"""A trip over a healthy cable, and a little."""
AT_WORST = 12
"""The longest delay, stall and unnoticed disconnect, one after another."""

UNREAD_SECONDS = 3.1
"""By then a bot that is still running has reset a connection that the venue does not read."""
JUDGED = {facts.Quoted, facts.QuoteChanged, facts.Passed, facts.Booked, facts.Halted, facts.Alerted}
JUDGED |= {inputs.Started, inputs.MessageRejected}
"""The kinds of record that `Judge._committed` looks at."""


class Broken(AssertionError):
    pass


def keep(promise, holds, what):
    if not holds:
        raise Broken(f"promise {promise}: {what}")


class Judge:
    def __init__(self, world):
        self.world, self.records, self.halted = world, world.exchange.records, False
        self.troubles, self.halts, self.rq_losses = [], [], []
        self.on_disk, self.outcomes, self.booked, self.alarms = set(), Counter(), {}, []
        self.heard, self.known_fills, self.awaiting, self.quoted = {}, set(), set(), {}
        self.skip_unnoticed, self.worsened, self.halt_alerts = False, {}, []
        self.on_estimates = 0
        self.answered, self.quote_ids_in, self.first_batch, self.dv01s = set(), defaultdict(list), {}, {}

    def trouble(self, seconds):
        self.troubles.append((self.world.now, self.world.now + seconds))

    def configured(self, tables):
        self.most_face, self.shadow = tables["limits"]["max_quote_face"], tables["mode"] == "shadow"

    def halt(self, durable):
        self.halted = durable
        self.halts.append(self.world.now)

    def skipped(self, request_id):
        self.skip_unnoticed, self.outcomes[request_id] = True, 1

    def noticed_loss(self, session):
        if session == "rq":
            self.rq_losses.append(self.world.now)

    def committed(self, entries):
        for entry in entries:
            if type(entry.record) in JUDGED:
                self._committed(entry.record)

    def _committed(self, record):
        match record:
            case facts.Quoted() | facts.QuoteChanged():
                self.on_disk.add((record.rfo, record.price))
                if isinstance(record, facts.Quoted):
                    self.outcomes[record.rfo] = 1
            case facts.Passed(repeat=False):
                keep(7, record.rfo not in self.answered, f"{record.rfo} is passed, though its quote went out")
                self.outcomes[record.rfo] = 1
            case facts.Booked():
                self.booked.pop((record.replaces or record.trade).trade_id, None)
                if trade := record.trade:
                    self.booked[trade.trade_id] = trade.id, trade.signed_face, trade.price
            case facts.Halted() if not self.worsened and ("worse" in record.reason or "(381)" in record.reason):
                self.alarms.append(record.reason)
            case facts.Halted() if any(words in record.reason for words in ("no quote of ours", "cannot be read")):
                self.alarms.append(record.reason)
            case inputs.Started():
                self.awaiting.clear()
                self.skip_unnoticed = False  # What a crash has forgotten is asked for again.
            case facts.Alerted(topic="halt"):
                self.halt_alerts.append(record.text)
                self.skip_unnoticed &= "SequenceReset" not in record.text
            case inputs.MessageRejected():
                self.awaiting.discard(record.quote_id)

    def arriving(self, fields):
        if fields["35"] == "R" and "43" not in fields and "97" not in fields:
            self.heard[fields["131"]] = self.world.now
            self.first_batch[fields["131"]] = self.world.reference.latest()
        elif fields["35"] == "AI":
            self.awaiting.discard(fields["117"])
        elif fields["35"] == "8":
            self.known_fills.add(fields.get("19", fields["17"]))

    def read_by_venue(self, msg_type, sent_at):
        waited = self.world.now - sent_at
        if msg_type == "S" and waited >= UNREAD_SECONDS:
            froze = any(sent_at <= time < sent_at + UNREAD_SECONDS for time in self.world.pair.freezes)
            keep(1, froze or self._was_slow(sent_at), f"a quote lay unread for {waited:.1f} s")

    def _was_slow(self, since):
        """Whether the bot was held up by its store, or could not tell which session the venue had stopped reading."""
        return self.world.trail.slow_until + 1.5 > since or self.world.network.jammed_until["rq"] > since - 3

    def leaving(self, msg_type, fields, unread_since):
        keep(10, msg_type != "Z", "it sent Cancel All")
        if msg_type != "S":
            return
        price, size = (max(Decimal(fields[tag]) for tag in tags) for tags in (("132", "133"), ("134", "135")))
        if not size:
            return
        world, request, quote_id = self.world, self.records.requests[fields["131"]], fields["117"]
        keep(4, request.bond.id in world.trader.bonds, f"{quote_id} is in a bond that we do not know")
        face = int(size * (1000 if world.behaviour.quote_units == "bonds" else 1))
        new = quote_id not in self.quoted
        piled_up = unread_since + 1.1 < world.now < world.network.unread_until and not self._was_slow(unread_since)
        keep(1, not piled_up, f"{quote_id} is sent to a venue that has stopped reading")
        keep(1, request.id in self.heard, f"{quote_id} answers a resend")
        keep(1, not new or request.id not in self.answered, f"{request.id} is quoted twice")
        keep(1, self.quoted.setdefault(quote_id, request.id) == request.id, f"{quote_id} is used twice")
        keep(1, quote_id not in self.awaiting, f"{quote_id} is changed before the last change is answered")
        self.awaiting.add(quote_id)
        self.answered.add(request.id)
        deadline = (request.valid_until if new else request.expires) - SEND_MARGIN + self._unknowable(request)
        keep(1, world.now <= deadline, f"{quote_id} left {world.now - deadline:.3f} s late")

        sign = {"1": 1, "2": -1}[fields["54"]]
        keep(3, (sign, face) == (request.sign, request.face), f"{quote_id} is not what was asked")
        # A change that only widens a quote keeps the fair value that the quote was priced on.
        slack = PROMPTLY if new and self._is_calm(request.at - PROMPTLY) else AT_WORST
        if not self._is_our_price(request, price, slack, any_mark=not new):
            keep(4, any(self._values(request)), f"{quote_id} rests on no estimate within its limit")
            keep(3, world.trader.orders, f"{price} is not rounded our way")
            keep(4, False, f"{quote_id} at {price} is not what the adjustments call for")
        keep(4, not world.trader.bearing_on(request, "block", 0)[0], f"{quote_id} is in a bond that is blocked")
        keep(4, face <= self.most_face and not self.shadow and not self.halted, f"{quote_id} is not allowed")
        if new:
            self._check_room(request, face)
            self.quote_ids_in[request.bond.id].append(quote_id)
            self._check_estimate(request, face)
        keep(5, (request.id, price) in self.on_disk, f"{quote_id} at {price} is not on disk")

    def _check_estimate(self, request, face):
        world = self.world
        if request.bond.id in world.reference.unmarked and not any(world.trader.bearing_on(request, "price", AT_WORST)):
            keep(4, face <= MOST_ESTIMATE_FACE, f"{face} of {request.bond.id} is too much to quote on an estimate")
            self.on_estimates += 1

    def _values(self, request):
        """Returns the marks or estimates that a price may rest on: those since the request arrived."""
        return self.world.reference.values[request.bond.id][self.first_batch[request.id] :]

    def _unknowable(self, request):
        """A delayed request, read on a slow clock, looks younger than it is by the lesser of the two."""
        slowness = max(-self.world.clock_error, 0)
        return min(self.heard[request.id] - request.at, slowness) + ROUNDING

    def _check_room(self, request, face):
        if reach := self._reach(request.bond.id, request.sign):
            worst, unknown = reach[0] + request.sign * face, reach[1]
            keep(
                4,
                -unknown <= worst <= MOST_POSITION + unknown,
                f"the position in {request.bond.id} could reach {worst}",
            )
        for table in self.world.trader.group_limits if request.sign > 0 else ():  # We are never short.
            self._check_group(table, request, face)

    def _check_group(self, table, request, face):
        bonds = self.world.trader.bonds
        value = getattr(bonds[request.bond.id], table["by"])
        reaches = {bond: self._reach(bond, 1) for bond in bonds if getattr(bonds[bond], table["by"]) == value}
        if value not in table.get("only", [value]) or None in reaches.values():
            return
        faces = {bond: worst - unknown + face * (bond == request.bond.id) for bond, (worst, unknown) in reaches.items()}
        if "max_face" in table:
            principal = sum(face * bonds[bond].factor for bond, face in faces.items())
            keep(4, principal <= table["max_face"], f"the group {value} could reach {principal}")
        else:  # The simulator's own bond maths gives the DV01, at a price that is not quite our mark.
            dv01 = sum(face * self._dv01(bond) for bond, face in faces.items())
            keep(4, dv01 <= 1.02 * table["max_dv01"], f"the group {value} could reach a DV01 of {dv01:.0f}")

    def _dv01(self, bond):
        if bond not in self.dv01s:
            value = self.world.exchange.market.valuation(bond, self.world.start)
            self.dv01s[bond] = (value.price + value.accrued) * value.duration / 1e6
        return self.dv01s[bond]

    def _reach(self, bond, sign):
        """Returns the position if every quote on one side fills, and the face of fills that the bot cannot know of.

        It returns None after a bust or a correction, which moves the position whatever the bot does.
        """
        worst, unknown = HELD, 0
        for quote in filter(None, map(self.records.quotes.get, self.quote_ids_in[bond])):
            if quote.ending and quote.request.fate != "stands":
                return None
            if not quote.ending and quote.request.sign == sign:
                worst += sign * quote.left
            for fill in quote.fills:
                # A fill that is held up on one session while the quote's end comes on another cannot be known.
                if quote.ending and fill.id not in self.known_fills:
                    unknown += fill.face
                else:
                    worst += fill.sign * fill.face
        return worst, unknown

    def adjusted(self):
        """A live quote must be in line with a new adjustment once there has been time for a change and its answer.

        A strategy that hangs gives no change. The bot then has a tenth of a second to give up and withdraw.
        """
        world = self.world
        hangs = any(due > world.now + PROMPTLY for due, _ in world.engine.pricer.answers)
        world.after(0.1 + PROMPTLY if hangs else 2 * PROMPTLY, self._check_live_quotes, len(world.trader.orders))

    def _check_live_quotes(self, orders):
        trader = self.world.trader
        for quote in self.records.quotes.values() if len(trader.orders) == orders else ():
            if not quote.ending and self._is_calm(quote.request.at - PROMPTLY):
                keep(4, not trader.bearing_on(quote.request, "block", 0)[0], f"{quote.id} stands though it is blocked")
                fits = self._is_our_price(quote.request, quote.price, AT_WORST, any_mark=False, standing=True)
                keep(4, fits, f"{quote.id} stands at {quote.price} in spite of an adjustment")

    def refitted(self):
        """A quote must not stand on an estimate that has become too unsure, once the bot has had time to adopt it."""
        self.world.after(HOUSEKEEPING_SECONDS, lambda: None)  # The bot's own housekeeping would wake it.
        self.world.after(
            HOUSEKEEPING_SECONDS + 0.1 + 2 * PROMPTLY, self._check_estimates, self.world.reference.latest()
        )

    def _check_estimates(self, batch):
        world = self.world
        for quote in self.records.resting.values():
            request = quote.request
            if self._is_calm(request.at - PROMPTLY) and not any(world.trader.bearing_on(request, "price", AT_WORST)):
                values = world.reference.values[request.bond.id][batch:]
                keep(4, any(values), f"{quote.id} stands on an estimate that is past its limit")

    def _is_our_price(self, request, price, slack, any_mark, standing=False):
        """Whether the price is the strategy's margin and the widenings from a fair value, rounded in our favour."""
        trader = self.world.trader
        widenings = trader.widenings(request, slack, standing)
        return any(
            MARGIN <= request.sign * (fair - price) - widening < MARGIN + 0.001
            for fair in self._and_rolled(
                request.bond, trader.fair_values(request, slack, any_mark, self._values(request))
            )
            for widening in widenings
        )

    def _and_rolled(self, bond, prices):
        """Yields the prices and, if midnight has passed, what they come to at the same yield for the new settlement."""
        yield from prices
        days = day_of(datetime.fromtimestamp(self.world.start, UTC)), day_of(self.world.clock().wall)
        before, after = (Pricing(bond, settlement(day, bond.product)) for day in days)
        for price in prices if days[0] != days[1] else ():
            yield Decimal(after.at_yield(before.at_price(float(price)).yield_).price)

    def _is_calm(self, since):
        return not any(end >= since for _, end in self.troubles)

    def verdict(self):
        world, records = self.world, self.records
        placed = {message.quote_id: message.at for message in reversed(records.messages)}
        for quote in records.quotes.values():
            halts = [time for time in self.halts if time >= quote.request.at and time > placed[quote.id]]
            due = min([quote.request.expires, *halts])
            calm = not any(start <= due + 1 and quote.request.at <= end + PROMPTLY for start, end in self.troubles)
            late = (quote.ended_at or world.now) - due
            keep(2, late <= (PROMPTLY if calm else AT_WORST), f"{quote.id} stood {late:.3f} s too long")
            if quote.fills and not quote.tradable and calm and quote.request.fate == "stands":
                withdrawn_by = quote.fills[-1].at + 2 * PROMPTLY  # The fill makes one trip, and the withdrawal another.
                keep(2, quote.ended_at <= withdrawn_by, f"{quote.id} was left below its minima")
            for lost in self.rq_losses:
                calm = not any(start <= lost + 1 and end > lost + ROUNDING for start, end in self.troubles)
                if calm and placed[quote.id] < lost:
                    keep(2, (quote.ended_at or world.now) <= lost + PROMPTLY, f"{quote.id} outlasted RQ")
        keep(2, not world.core.state.on_the_book, "the bot counts a quote that has ended as live")

        standing = {fill.id: (fill.bond_id, fill.sign * fill.face, fill.price) for fill in records.fills.values()}
        keep(
            6, standing.keys() == self.booked.keys(), f"it differs on the fills {standing.keys() ^ self.booked.keys()}"
        )
        for exec_id, (bond, face, price) in standing.items():
            ours, price = self.booked[exec_id], self.worsened.get(exec_id, price)
            keep(6, ours[:2] == (bond, face) and abs(ours[2] - price) < 0.001, f"{exec_id} is booked as {ours}")
        for exec_id in self.worsened:
            noticed = any(exec_id in text and "worse than our" in text for text in self.halt_alerts)
            keep(6, noticed, f"{exec_id} was corrected to a worse price without a halt")
        keep(6, not self.skip_unnoticed, "the venue skipped a message without a halt")
        for bond, _ in world.stock:
            ours, theirs = world.core.state.positions.face(bond.id), HELD + records.positions.get(bond.id, 0)
            keep(6, ours == theirs, f"it holds {ours} of {bond.id}, not {theirs}")
        keep(
            6,
            not self.alarms and not world.core.state.breaks,
            f"a false alarm: {self.alarms or world.core.state.breaks}",
        )
        for request in records.requests:
            keep(7, self.outcomes[request], f"{request} has no outcome in the trail")
        try:
            replay(world.trail.entries(), world.reference)
        except Failure as difference:
            keep(9, False, difference)
        keep(10, not records.switched_off, "the account is switched off")
