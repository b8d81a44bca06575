"""A snapshot is used only by code whose `State` has the schema that it was written with."""

import os
import subprocess
import sys
from enum import StrEnum
from typing import Literal

import msgspec
import pytest
from msgspec import Struct, defstruct

from bot.core.state.state import State
from bot.engine.follower import encode_snapshot, restore
from bot.engine.snapshot_schema import schema_hash
from tests.support.script import ACME

FACE, SIDE = ("face", int, 0), ("side", StrEnum("Side", {"BID": "bid"}) | None, None)


def nested(*fields, name="Move", **options):
    """Returns a type that holds a struct with these fields, some way down."""
    inner = defstruct(name, fields, **{"array_like": True} | options)
    return defstruct(f"{name}s", [("moves", dict[str, list[inner | None]])])


def test_a_snapshot_whose_positions_are_under_another_name_is_rebuilt_from_the_trail(bench):
    bench.fill(bench.live())
    bench.engine.commit()
    fields = [(field.name, field.type) for field in msgspec.structs.fields(State)]
    other = defstruct("State", fields, rename={"positions": "holdings"})
    bench.trail.save_snapshot(encode_snapshot(other(*msgspec.structs.astuple(bench.state))))
    assert restore(bench.trail).positions.face(ACME) == 100_000


@pytest.mark.parametrize(
    ("encode", "face"),
    [(encode_snapshot, 0), (msgspec.msgpack.encode, 100_000), (lambda state: encode_snapshot(state)[:-9], 100_000)],
    ids=["sealed", "unsealed", "cut short"],
)
def test_only_a_whole_snapshot_with_the_seal_is_believed(bench, encode, face):
    bench.fill(bench.live())
    bench.engine.commit()
    bench.trail.save_snapshot(encode(State()))
    assert restore(bench.trail).positions.face(ACME) == face


def test_a_release_that_knows_no_seal_cannot_decode_a_sealed_snapshot():
    with pytest.raises(msgspec.DecodeError):
        msgspec.msgpack.decode(encode_snapshot(State()), type=State)


def test_every_change_to_the_encoding_changes_the_hash():
    kinds = [
        nested(FACE, SIDE),
        nested(FACE),
        nested(SIDE, FACE),
        nested(("size", int, 0), SIDE),
        nested(("face", float, 0), SIDE),
        nested(("face", int, 1), SIDE),
        nested(("face", int), SIDE),
        nested(FACE, ("side", StrEnum("Side", {"BID": "buy"}) | None, None)),
        nested(FACE, ("side", Literal["bid"] | None, None)),
        nested(FACE, ("side", Literal["bid", "offer"] | None, None)),
        nested(FACE, SIDE, array_like=False),
        nested(FACE, SIDE, tag="move"),
        nested(FACE, SIDE, rename={"face": "par"}),
    ]
    assert len(set(map(schema_hash, kinds))) == len(kinds)


def test_names_of_classes_and_docstrings_do_not_change_the_hash():
    side = "side", None | StrEnum("Direction", {"BUY": "bid"}), None
    renamed = nested(FACE, side, name="Change", module="elsewhere", namespace={"__doc__": "It has other words."})
    assert schema_hash(renamed) == schema_hash(nested(FACE, SIDE))


class Tree(Struct):
    branches: "list[Tree]"


def test_a_type_that_contains_itself_has_a_hash():
    assert len(schema_hash(Tree)) == 64


@pytest.mark.slow
def test_another_process_gets_the_same_hash():
    script = "from bot.engine.follower import State, schema_hash; print(schema_hash(State).decode())"
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": "1"})
    assert printed.strip() == schema_hash(State)
