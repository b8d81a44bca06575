"""Files of the bonds and issuers that must not be quoted."""

from bot.importers.holdings import Resolve
from bot.importers.identifiers import Identity
from bot.importers.tabular.cells import SHEET_ERRORS, Unreadable, word_of
from bot.importers.tabular.layout import IDENTIFIERS, Layout
from bot.importers.tabular.table import Table, Values
from bot.model.errors import Failure
from bot.model.reference import Restriction

LAYOUT = Layout("restricted", (*IDENTIFIERS, "issuer", "description"), ((*IDENTIFIERS, "issuer"),))


def read_restricted(table: Table, dummies: bool, resolve: Resolve) -> list[Restriction]:
    """A row that has both restricts that one bond: its issuer is there to tell the reader which it is."""
    identity = Identity(table, dummies)

    def build(values: Values) -> Restriction:
        if not values.keys().isdisjoint(IDENTIFIERS):
            return Restriction(id=resolve(identity.take(values)[0]))
        if not word_of(issuer := values.get("issuer") or values.get("description", "")):
            raise Unreadable("it has no identifier and no issuer")
        if issuer in SHEET_ERRORS:
            raise Unreadable(f'"{issuer}" is no issuer')
        return Restriction(issuer=issuer)

    entries = list(dict.fromkeys(table.read(identity.parsers | {"issuer": str, "description": str}, build)))
    if table.lost:
        raise Failure(
            f"Line {table.lost.line} cannot be read: {table.lost.cause}. Leaving it out would lift a "
            "restriction, so the list stays as it was. Correct the row."
        )
    if table.note_lines:
        lines = ", ".join(map(str, table.note_lines[:20]))
        table.warnings.append(f"Lines taken for notes, which restrict nothing: {lines}. Put a name under issuer.")
    return entries
