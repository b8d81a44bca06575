"""Searching the trail by the names in its payloads, which each database does with its own SQL."""

from bot.store.trail.search import naming
from bot.store.trail.store import TrailStore


def test_the_reports_of_an_order_are_found_by_its_key_and_by_the_fill_that_they_amend(busy):
    def forms(name):
        return [row.entry().record.report.form for row in naming(trail, ["execution"], {name}, "payload", {}, "")]

    with TrailStore(*busy) as trail:
        fill = next(trail.rows(kinds=["execution"])).entry().record.report
        assert forms(fill.exec_id) == forms(f"{fill.quote_id}/{fill.order_id}") == ["fill", "correction"]
        assert forms("EXEC-%") == forms(fill.exec_id.lower()) == []
