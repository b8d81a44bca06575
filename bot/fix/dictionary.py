"""A FIX 4.4 data dictionary for the venue's dialect, as lenient as QuickFIX allows.

A message that fails the dictionary is consumed unseen, and it might be a fill. So every field is a
string, nothing is required and nothing is enumerated. What QuickFIX does need is the repeating groups:
without them it rejects a repeated tag, and it ends a group early at a tag that is not declared in it.
"""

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
LAST_TAG = 956


def dictionary_xml() -> str:
    messages = "".join(
        f'<message name="M{kind}" msgtype="{kind}" msgcat="app">'
        f"{_members([58, *GROUPS.get(kind, [PARTIES])])}</message>\n"
        for kind in MESSAGE_TYPES
    )
    fields = "".join(
        f'<field number="{tag}" name="T{tag}" type="STRING"/>\n' for tag in range(1, LAST_TAG + 1)
    )
    return (
        '<fix type="FIX" major="4" minor="4" servicepack="0">\n'
        f"<header>{_members([*HEADER])}</header>\n<trailer>{_members([*TRAILER])}</trailer>\n"
        f"<messages>\n{messages}</messages>\n<components/>\n<fields>\n{fields}</fields>\n</fix>\n"
    )


def _members(members: "list[int | Group]") -> str:
    return "".join(
        f'<field name="T{member}" required="N"/>'
        if isinstance(member, int)
        else f'<group name="T{member[0]}" required="N">{_members(member[1])}</group>'
        for member in members
    )
