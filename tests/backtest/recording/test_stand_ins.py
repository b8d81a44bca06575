import pickle

import pytest

from bot.backtest.recording.packed import pack_recording
from bot.backtest.recording.recording import Recording
from tests.backtest.lab import backtested
from tests.support.estimates import import_flat_curve, import_yields, imported, load_issuers, on


@pytest.mark.slow
def test_each_stand_in_counts_from_when_it_was_loaded_and_travels_with_a_packed_recording(make_bench):
    bench = make_bench(**on("prints", "grid", "comparables", max_band_bp="off"))
    bonds, truth = load_issuers(bench, 2)
    bond, steps = (
        bonds[0].id,
        [
            lambda: import_flat_curve(bench, 4),
            lambda: import_yields(bench, dict([*truth.items()][1:])),
            lambda: imported(bench, "spreads", "years,spread", "5,100"),
            lambda: imported(bench, "prints", "id,time,price,face", f"{bond},2027-01-12 09:00,100,1000000"),
        ],
    )
    live = []
    for load in steps:
        load()
        bench.wait(60)
        live.append(str(bench.story(bench.request(bond=bond)).price or ""))
        bench.wait(60)
    rows = backtested(bench)[1].values()
    assert [row["basis"] for row in rows] == ["no fair value", "comparables", "grid", "prints"]
    assert [row["price"] for row in rows] == live

    with Recording(bench.settings) as recording:
        packed = pickle.loads(pickle.dumps(pack_recording(recording, lambda *_: None))).archive.stand_ins
    stored, batch = bench.reference.stand_ins, bench.reference.latest()
    fit = packed.fits["corporate"][-1]
    assert packed.fitted(bond, fit) == stored.fitted(bond, fit) is not None
    assert [each for _, each in packed.prints(bond)] == stored.prints(bond, batch)
    assert packed.grid(packed.grid_batches[-1]).find(bonds[0]) == stored.grid(batch).find(bonds[0])
