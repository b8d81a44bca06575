"""Repeating groups and message types that the venue's specification does not mention.

The real venue has added groups without notice, so a dealer must read past any that it does not know.
"""

from random import Random

from bot.simulator.fix_text import Fields

_EXTENDED_TYPES = ("R", "AI", "8", "6")
_UNKNOWN_TYPES = ("U1", "U77", "UBS", "CQ", "DZ")
_UNKNOWN_TYPE_SHARE = 0.03
_STANDARD_GROUPS = (
    (454, 455, 456),
    (864, 865, 866, 867),
    (870, 871, 872),
    (768, 769, 770),
    (382, 375, 337),
    (539, 524, 525, 538),
)
"""Each is the count tag of a FIX 4.4 group, followed by the tags of one entry."""
_MAY_PRECEDE_A_GROUP = (22, 452, 234)
"""A group that is put after one of these tags may land inside a known group, and is then nested in it."""


class UnknownGroups:
    """Adds made-up repeating groups and message types to the simulator's messages, to test that the bot copes."""

    def __init__(self, seed: int) -> None:
        self._random = Random(f"unknown groups {seed}")

    def extend(self, msg_type: str, fields: Fields) -> list[tuple[str, Fields]]:
        """Returns the message with groups added, and now and then a message of an unknown type after it."""
        if msg_type not in _EXTENDED_TYPES:
            return [(msg_type, fields)]
        random, extended = self._random, list(fields)
        shapes = self._shapes()
        inside = [index + 1 for index, (tag, _) in enumerate(fields) if tag in _MAY_PRECEDE_A_GROUP]
        for place in sorted(random.choices([0, len(fields), *inside], k=random.randint(1, 2)), reverse=True):
            extended[place:place] = self._group([shapes.pop() for _ in range(random.randint(1, 3))])
        messages = [(msg_type, extended)]
        if random.random() < _UNKNOWN_TYPE_SHARE:
            messages.append((random.choice(_UNKNOWN_TYPES), [(58, "For information"), *self._group([shapes.pop()])]))
        return messages

    def _shapes(self) -> list[tuple[int, ...]]:
        """Returns standard, user-defined and five-digit groups in a random order. No two share a tag."""
        random = self._random
        firsts = [*random.sample(range(5000, 9990, 10), 3), *random.sample(range(20_000, 39_990, 10), 3)]
        shapes = [*_STANDARD_GROUPS, *(tuple(range(first, first + random.randint(2, 5))) for first in firsts)]
        random.shuffle(shapes)
        return shapes

    def _group(self, shapes: list[tuple[int, ...]]) -> Fields:
        """Returns a group of the first shape. Each of its entries holds a group of the next shape, and so on."""
        (count_tag, *members), *nested = shapes
        count = self._random.randint(1, 3)
        fields: Fields = [(count_tag, count)]
        for _ in range(count):
            fields += [(tag, self._random.choice(("1", "0", "X", "98.5", "some text"))) for tag in members]
            if nested:
                fields += self._group(nested)
        return fields
