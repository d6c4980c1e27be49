"""How settings name a graph or a list of people. Nothing here opens a file."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Discriminator, Tag

from sites.files.sources import Column, Identifier, TableFile
from sites.settings import NonNegative


class ContactFile(TableFile):
    """A row for each contact between the two people in the `pair` columns."""

    pair: tuple[Column, Column] | None = None
    weight: Column | None = None


class PeopleFile(TableFile):
    """A row for each person, with the group that they belong to."""

    person: Column | None = None
    group: Column | None = None


def _edge(row: Any) -> Any:
    if not isinstance(row, list | tuple | np.ndarray) or len(row) not in (2, 3):
        raise ValueError("an edge is [source, target] or [source, target, rate]")
    return (*row, None)[:3]


class EdgeFile(TableFile):
    """A row for each edge, from the first column of `pair` to the second."""

    pair: tuple[Column, Column] | None = None
    rate: Column | None = None


Edge = Annotated[tuple[Identifier, Identifier, NonNegative | None], BeforeValidator(_edge)]
Graph = Annotated[
    Annotated[EdgeFile, Tag("file")] | Annotated[tuple[Edge, ...], Tag("inline")],
    Discriminator(lambda value: "inline" if isinstance(value, list | tuple) else "file"),
]
