"""The `[[limits.group]]` tables, each of which limits the bonds that share a state, a sector or the like."""

import re
from collections.abc import Iterable
from functools import cache, cached_property
from math import inf
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bot.config.values import Amount, Count, Names, OrOff, Section

GroupKey = Literal["state", "sector", "rating", "issuer", "maturity"]
MEASURES = ("max_face", "max_dv01")
USUAL_BUCKETS = ("0-2", "2-5", "5-10", "10-20", "20+")
"""The maturity buckets of a table that names none."""


@cache
def bucket_years(bucket: str) -> tuple[float, float]:
    """Returns the years to maturity at which a bucket starts, and those at which the next one would."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?)(?:-(\d+(?:\.\d+)?)|\+)", bucket)
    if not match or (years := (float(match[1]), float(match[2] or inf)))[0] >= years[1]:
        raise ValueError(f'"{bucket:.40}" is not a range of years. Write one such as "0-5", "5-10" or "10+"')
    return years


class GroupLimit(Section):
    """One `[[limits.group]]` table. Each value of the key `by` has these limits to itself."""

    by: GroupKey
    only: Annotated[Names, Field(min_length=1)] | None = None
    max_face: OrOff[Count] = None
    max_dv01: OrOff[Amount] = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.model_fields_set.isdisjoint(MEASURES):
            raise ValueError("it limits nothing. Give it max_face, max_dv01 or both")
        if self.only and "" in self.only:
            raise ValueError("`only` has an empty name. Remove that name")
        for bucket in self.values or () if self.by == "maturity" else ():
            bucket_years(bucket)
        return self

    @cached_property
    def values(self) -> tuple[str, ...] | None:
        """The values that are limited, in lower case, or None if every value is."""
        if self.only is None:
            return USUAL_BUCKETS if self.by == "maturity" else None
        return tuple(sorted(self.only))

    @property
    def title(self) -> str:
        """A name for the table, such as `state[il,nj]`."""
        return f"{self.by}[{','.join(sorted(self.only))}]" if self.only else self.by

    def covers(self, value: str | None) -> bool:
        """Whether the table limits this value. Only a table for every value covers None."""
        return self.values is None or value in self.values


def tightest(tables: Iterable[GroupLimit], measure: str) -> float:
    """Returns the lowest `max_face` or `max_dv01` of the tables, or infinity if none of them has one."""
    return min((limit for table in tables if (limit := getattr(table, measure)) is not None), default=inf)
