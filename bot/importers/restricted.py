"""Files of the bonds and issuers that must not be quoted."""

from bot.importers.columns import IDENTIFIERS, BondLayout
from bot.importers.holdings import Resolve
from bot.importers.identifiers import IdReader
from bot.importers.options import BondTable
from bot.importers.tabular.cells import SHEET_ERRORS, Unreadable, word_of
from bot.importers.tabular.table import Values
from bot.model.errors import Failure
from bot.model.reference import Restriction

LAYOUT = BondLayout("restricted", (*IDENTIFIERS, "issuer", "description"), ((*IDENTIFIERS, "issuer"),))


def read_restricted(table: BondTable, allow_dummies: bool, resolve: Resolve) -> list[Restriction]:
    """Returns the whole list. A row with both an identifier and an issuer restricts only that one bond."""
    id_reader = IdReader(table, allow_dummies)

    def build(values: Values) -> Restriction:
        if not values.keys().isdisjoint(IDENTIFIERS):
            return Restriction(id=resolve(id_reader.pop_ids(values)[0]))
        if not word_of(issuer := values.get("issuer") or values.get("description", "")):
            raise Unreadable("it has no identifier and no issuer")
        if issuer in SHEET_ERRORS:
            raise Unreadable(f'"{issuer}" is no issuer')
        return Restriction(issuer=issuer)

    entries = list(dict.fromkeys(table.read({}, build)))
    if table.first_lost:
        raise Failure(
            f"Line {table.first_lost.line} cannot be read: {table.first_lost.cause}. Leaving it out would lift a "
            "restriction, so the list stays as it was. Correct the row."
        )
    if table.note_lines:
        lines = ", ".join(map(str, table.note_lines[:20]))
        table.warnings.append(f"Lines taken for notes, which restrict nothing: {lines}. Put a name under issuer.")
    return entries
