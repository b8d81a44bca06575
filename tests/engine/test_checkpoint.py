"""The checkpoint must be readable by every later release. `python -m tests.engine.test_checkpoint` pins new fields."""

from pathlib import Path

import msgspec
import pytest
import zstandard
from msgspec import inspect

from bot.core.state.state import State
from bot.engine.checkpoint import DISPOSABLE, KEPT, decode_checkpoint
from bot.model.errors import Failure

PINNED = Path(__file__).parents[1] / "releases" / "checkpoint.txt"


def lines_of(node, path):
    """Yields a line for each value that the JSON can hold at or under a path, and for each default."""
    match node:
        case inspect.StructType():
            yield from [f"{path} is tagged {node.tag}"] if node.tag else []
            for place, field in enumerate(node.fields):
                name = f"{path}.{place}:{field.encode_name}" if node.array_like else f"{path}.{field.encode_name}"
                if field.required:
                    yield f"{name} is required"
                elif field.default is not msgspec.NODEFAULT:
                    yield f"{name} defaults to {msgspec.json.encode(field.default, order='sorted').decode()}"
                yield from lines_of(field.type, name)
        case inspect.UnionType():
            yield from (line for each in node.types for line in lines_of(each, path))
        case inspect.DictType():
            yield from (*lines_of(node.key_type, f"{path}.KEY"), *lines_of(node.value_type, f"{path}.*"))
        case inspect.CollectionType():
            yield from lines_of(node.item_type, f"{path}.*")
        case inspect.TupleType():
            yield from (
                line for place, each in enumerate(node.item_types) for line in lines_of(each, f"{path}.{place}")
            )
        case inspect.NamedTupleType():
            yield from (line for at, each in enumerate(node.fields) for line in lines_of(each.type, f"{path}.{at}"))
        case inspect.EnumType() | inspect.LiteralType():
            yield from (f"{path} may be {value}" for value in getattr(node, "values", None) or node.cls)
        case _:
            yield f"{path} may be {type(node).__name__.removesuffix('Type')}"


def schema():
    kept = [field for field in inspect.type_info(State).fields if field.name in KEPT]
    return [line for field in kept for line in lines_of(field.type, field.name)]


def test_every_field_of_the_state_is_either_kept_or_named_as_disposable():
    assert sorted([*KEPT, *DISPOSABLE]) == sorted(State.__struct_fields__), "See bot/engine/checkpoint.py."


def test_no_field_that_an_older_checkpoint_may_hold_is_changed_or_removed():
    lost = set(PINNED.read_text().splitlines()) - set(schema())
    assert not lost, "Older checkpoints would be misread. See bot/engine/checkpoint.py."


def test_a_field_that_older_checkpoints_lack_has_a_default():
    pinned = PINNED.read_text().splitlines()
    old_structs = {line.split()[0].rpartition(".")[0] for line in pinned}
    required = [line for line in set(schema()) - set(pinned) if line.endswith(" is required")]
    assert [line for line in required if line.split()[0].rpartition(".")[0] in old_structs] == []


def test_the_checkpoint_of_a_newer_release_is_refused():
    with pytest.raises(Failure, match="from a newer rfobot"):
        decode_checkpoint(zstandard.compress(b'{"version": 2, "state": {}}'))


if __name__ == "__main__":
    PINNED.write_text("\n".join(schema()) + "\n")
