"""A FIX 4.4 data dictionary for the venue's dialect, as lenient as QuickFIX allows.

A message that fails the dictionary is consumed unseen, and it might be a fill. So every field is a
string, nothing is required and nothing is enumerated. What QuickFIX does need is the repeating groups:
without them it rejects a repeated tag. It also ends a group at the first tag that is not declared in it,
after which the remaining entries look like repeats. So for reading, a group takes in every standard and
user-defined tag that follows it. The text keeps them all, and is best read flat.
"""

from functools import cache
from string import ascii_letters, ascii_uppercase, digits

Group = tuple[int, "list[int | Group]"]
"""A count tag and its members. The first member opens each entry."""

HEADER = [8, 9, 35, 49, 56, 115, 128, 34, 50, 142, 57, 143, 116, 144, 129, 145, 43, 97, 52, 122, 347, 369]
TRAILER = [93, 89, 10]

SECURITY: "list[int | Group]" = [55, 48, 22, 460, (454, [455, 456]), 167, 541, 223, 106, 107]
PARTIES: Group = (453, [448, 447, 452, (802, [523, 803, 804])])
QUALIFIERS: Group = (735, [695])
ENTRY: "list[int | Group]" = [278, *SECURITY, 270, 271, 272, 273, 299, 288, 289, 811]

GROUPS: dict[str, list[Group]] = {
    "R": [(146, [*SECURITY, 537, 54, 38, 63, 64, 15, QUALIFIERS, 62, 126, 60, 423, 44, PARTIES])],
    "S": [PARTIES, QUALIFIERS],
    "AI": [PARTIES, QUALIFIERS],
    "8": [PARTIES, (136, [137, 138, 139, 891])],
    "Z": [PARTIES],
    "6": [(199, [104])],
    "W": [(268, [269, *ENTRY])],
    "X": [(268, [279, 269, *ENTRY])],
    "y": [(146, SECURITY)],
    "AA": [(146, SECURITY)],
}

MESSAGE_TYPES = [*digits, *ascii_letters, *(first + second for first in "AB" for second in ascii_uppercase)]
STANDARD_TAGS = range(1, 957)
ALL_TAGS = [*STANDARD_TAGS, *range(5000, 10_000)]


@cache
def dictionary_xml(*, for_reading: bool) -> str:
    messages = "".join(
        f'<message name="M{kind}" msgtype="{kind}" msgcat="app">'
        f"{_members([58, *_groups(kind, for_reading)])}</message>\n"
        for kind in MESSAGE_TYPES
    )
    fields = "".join(
        f'<field number="{tag}" name="T{tag}" type="STRING"/>\n' for tag in (ALL_TAGS if for_reading else STANDARD_TAGS)
    )
    return (
        '<fix type="FIX" major="4" minor="4" servicepack="0">\n'
        f"<header>{_members([*HEADER])}</header>\n<trailer>{_members([*TRAILER])}</trailer>\n"
        f"<messages>\n{messages}</messages>\n<components/>\n<fields>\n{fields}</fields>\n</fix>\n"
    )


def _groups(kind: str, for_reading: bool) -> list[Group]:
    if not for_reading or kind not in GROUPS:
        return GROUPS.get(kind, [PARTIES])
    outside = {*HEADER, *TRAILER, *(count for count, _ in GROUPS[kind])}
    return [_widened(group, outside) for group in GROUPS[kind]]


def _widened(group: Group, outside: set[int]) -> Group:
    count, members = group
    taken = outside | {member if isinstance(member, int) else member[0] for member in members}
    return count, [*members, *(tag for tag in ALL_TAGS if tag not in taken)]


def _members(members: "list[int | Group]") -> str:
    return "".join(
        f'<field name="T{member}"/>'
        if isinstance(member, int)
        else f'<group name="T{member[0]}">{_members(member[1])}</group>'
        for member in members
    )
