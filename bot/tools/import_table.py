"""`rfobot import table`."""

from bot.importers import desk_tables
from bot.model.desk_tables import issuer_key
from bot.tools.import_job import ImportJob, ImportResult, examples, result_of


def load_table(job: ImportJob) -> ImportResult:
    name, table = desk_tables.table_name(job.options.name), job.table(desk_tables.LAYOUT)
    rows = desk_tables.read_table(table, job.allow_dummies, job.id_of)
    result = result_of(table, len(rows), may_be_empty=True)
    issuers = set(map(issuer_key, job.store.values_of("issuer"))) if "issuer" in table.columns else set()
    with job.writing() as batch:
        batch.set_table(name, rows)
        unknown = batch.unknown_bonds(rows.keys() - issuers)
    if unknown:
        result.warnings.append(f"Rows that match no bond in the store: {examples(unknown)}. Check their spelling.")
    if not rows:
        result.warnings.append("The table is empty, so no bond has a row in it.")
    result.notes.append(f'A strategy finds a bond\'s row in view.data["{name}"].')
    return result
