"""A hash of all that decides how a type is encoded and decoded, derived from the type itself."""

from functools import cache
from hashlib import sha256

import msgspec
from msgspec import inspect


@cache
def schema_hash(kind: type) -> bytes:
    """Returns 64 hex digits, which stay the same when a class is renamed or moved or a docstring is edited."""
    return sha256(repr(_describe(inspect.type_info(kind), ())).encode()).hexdigest().encode()


def _describe(node: object, parents: tuple[int, ...]) -> object:
    """Turns a part of msgspec's description of a type into plain values. `parents` holds the ids of those around it."""
    if id(node) in parents:
        return "recursive", parents.index(id(node))
    parents = (*parents, id(node))
    match node:
        case tuple():
            return [_describe(each, parents) for each in node]
        case inspect.EnumType():
            return "enum", sorted(repr(member.value) for member in node.cls)
        case inspect.UnionType():
            return "union", sorted(repr(_describe(each, parents)) for each in node.types)
        case inspect.Field():
            # A field that is at its default may be left out of the encoding, so the default is part of the schema.
            default = None if node.default is msgspec.NODEFAULT else msgspec.json.encode(node.default, order="sorted")
            return node.encode_name, default, _describe(node.type, parents)
        case inspect.Type():
            parts = msgspec.structs.asdict(node)
            return type(node).__name__, {name: _describe(parts[name], parents) for name in parts if name != "cls"}
    return node
