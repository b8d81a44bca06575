"""A FIX 4.4 data dictionary for the venue's dialect, as lenient as QuickFIX allows.

Every field is a string, nothing is required and nothing is enumerated. It declares the repeating groups that the
venue is known to send, so that QuickFIX accepts those messages at once. Any other message takes the slower way that
`callbacks.py` describes, and is received all the same.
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
MINIMA: Group = (232, [233, 234])
ENTRY: "list[int | Group]" = [278, *SECURITY, 270, 271, 272, 273, 299, 288, 289, 811]
GROUPS: dict[str, list[Group]] = {
    "R": [(146, [*SECURITY, 537, 54, 38, 63, 64, 15, QUALIFIERS, MINIMA, 62, 126, 60, 423, 44, PARTIES])],
    "S": [PARTIES, QUALIFIERS, MINIMA],
    "AI": [PARTIES, QUALIFIERS, MINIMA],
    "8": [PARTIES, MINIMA, (136, [137, 138, 139, 891])],
    "6": [(199, [104]), MINIMA],
    "W": [(268, [269, *ENTRY])],
    "X": [(268, [279, 269, *ENTRY])],
    "y": [(146, SECURITY)],
    "AA": [(146, SECURITY)],
}
MESSAGE_TYPES = [*digits, *ascii_letters, *(first + second for first in "AB" for second in ascii_uppercase)]
STANDARD_TAGS = range(1, 957)


@cache
def dictionary_xml() -> str:
    messages = "".join(
        f'<message name="M{kind}" msgtype="{kind}" msgcat="app">'
        f"{_members([58, *GROUPS.get(kind, [PARTIES])])}</message>\n"
        for kind in MESSAGE_TYPES
    )
    fields = "".join(f'<field number="{tag}" name="T{tag}" type="STRING"/>\n' for tag in STANDARD_TAGS)
    return (
        '<fix type="FIX" major="4" minor="4" servicepack="0">\n'
        f"<header>{_members([*HEADER])}</header>\n<trailer>{_members([*TRAILER])}</trailer>\n"
        f"<messages>\n{messages}</messages>\n<components/>\n<fields>\n{fields}</fields>\n</fix>\n"
    )


def _members(members: "list[int | Group]") -> str:
    return "".join(
        f'<field name="T{member}"/>'
        if isinstance(member, int)
        else f'<group name="T{member[0]}">{_members(member[1])}</group>'
        for member in members
    )
