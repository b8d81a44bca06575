from tests.support.estimates import (
    TERMS,
    UNMARKED,
    fair_of,
    import_flat_curve,
    import_yields,
    imported,
    load_issuers,
    on,
)


def test_prints_a_grid_and_a_fit_are_kept_on_postgres(server, bench_at):
    bench = bench_at(server)
    bench.edit(**on("prints", "grid", "comparables"))
    bonds, truth = load_issuers(bench, 2)
    bench.load(bonds=[TERMS])
    import_flat_curve(bench, 4)
    import_yields(bench, dict([*truth.items()][2:]))
    imported(bench, "spreads", "issuer,years,spread", "Zenith,5,100")
    for _ in range(2):
        imported(bench, "prints", "id,time,price,face", f"{bonds[0].id},2027-01-12 09:59,100,1000000")
    found = [fair_of(bench, bond) for bond in (bonds[0].id, UNMARKED, bonds[1].id)]
    assert [(fair.basis, len(fair.evidence)) for fair in found] == [("prints", 1), ("grid", 1), ("comparables", 3)]
