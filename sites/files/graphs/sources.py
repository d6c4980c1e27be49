"""How settings name a graph or a list of people. Nothing here opens a file."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BeforeValidator,
    Discriminator,
    Tag,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from sites.files.graphs.identifiers import as_text
from sites.files.graphs.networks import is_network, network_of
from sites.files.tables.sources import Column, Identifier, TableFile, is_table
from sites.settings import NonNegative


def _node(value: Any) -> Any:
    """A column of whole numbers with a gap in it comes out of pandas as floats."""
    text = as_text(value)
    return text if not text or (isinstance(value, float) and value.is_integer()) else value


Node = Annotated[Identifier, BeforeValidator(_node)]
"""The name of a person or a node. It is empty for one who is not known."""


def _not_zero(value: Any) -> Any:
    if value == 0 and value is not False:
        raise ValueError("columns are counted from 1")
    return value


OptionalColumn = Annotated[Column | Literal[False] | None, BeforeValidator(_not_zero)]
"""A column, or False for none. None leaves it to the headings."""


class GraphOrTable(TableFile):
    """Its `file` may also be a graph or a matrix from Python, which is kept as a `Network`."""

    @model_validator(mode="before")
    @classmethod
    def _from_object(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, np.ndarray) or is_network(value) else value

    @field_validator("file", mode="wrap")
    @classmethod
    def _keep_network(cls, value: Any, as_table: ValidatorFunctionWrapHandler) -> Any:
        if isinstance(value, np.ndarray) or is_network(value):
            return network_of(value)
        return as_table(value)


class GraphFile(GraphOrTable):
    """A graph in any form. In a table, a row for each edge between the `pair` columns."""

    pair: tuple[Column, Column] | None = None
    """The columns of an edge's two ends. Default: the only two columns, or those with headings such
    as source and target, from and to, i and j, or infected by and case id.
    """
    format: Literal["edges", "matrix", "adjacency-list"] | None = None
    """`"edges"`, `"matrix"`, or `"adjacency-list"` for rows of a node and all its neighbours.
    Default: detected.
    """
    unknown: tuple[Identifier, ...] | None = None
    """The marks that stand for an unknown person, such as `["NA", "0"]`. Default: detected."""


class ContactFile(GraphFile):
    """Who meets whom, and how much."""

    weight: OptionalColumn = None
    """For contacts: the column or edge attribute of weights, or `false` for none. Default: the one
    headed weight, count, contacts, frequency, strength or the like.
    """


class EdgeFile(GraphFile):
    """What spreads to what, and how fast."""

    rate: OptionalColumn = None
    """For a spread: the column or edge attribute of rates, or `false` for none. Default: the one
    headed rate or beta.
    """
    rows: Literal["sources", "targets"] | None = None
    """For a spread's matrix, what its rows are. With `"targets"`, the spread goes from each column
    to each row, as in the papers. NetworkX's matrices and tables of flows need `"sources"`.
    Default: `"targets"`.
    """


class PeopleFile(GraphOrTable):
    """A row or a node for each person, with their group or their age."""

    person: Column | None = None
    """The column of identifiers, which are as in the contacts. Default: the column headed person,
    id, name, case id or the like; the first of two.
    """
    group: Column | None = None
    """The column of groups in any letter case, or of [ages](epidemic.md#ages). A cell may be empty.
    Default: the one headed group, age group or age; the other of two.
    """


def graph_form(value: Any) -> str:
    """Tells plain rows of edges, which are "inline", from all that a `GraphFile` takes."""
    if isinstance(value, Mapping | GraphFile) or is_table(value):
        return "file"
    return "inline" if isinstance(value, Iterable) and not is_network(value) else "file"


def padded(rule: str) -> BeforeValidator:
    """Gives a row of two ends an empty third entry. `rule` says what a row must be."""

    def pad(row: Any) -> Any:
        row = row.tolist() if isinstance(row, np.ndarray) else row
        if not isinstance(row, list | tuple) or len(row) not in (2, 3):
            raise ValueError(rule)
        return (*row, None)[:3]

    return BeforeValidator(pad)


def _spread_form(value: Any) -> str:
    square = isinstance(value, np.ndarray) and value.shape == value.shape[:1] * 2
    return "file" if square and value.dtype.kind in "biuf" else graph_form(value)


Edge = Annotated[
    tuple[Node, Node, NonNegative | None],
    padded("an edge is [source, target] or [source, target, rate]"),
]
Graph = Annotated[
    Annotated[EdgeFile, Tag("file")] | Annotated[tuple[Edge, ...], Tag("inline")],
    Discriminator(_spread_form),
]
