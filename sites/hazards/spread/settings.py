"""The scenario keys of a `spread` site and of its `mpc` solver."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from sites.files.graphs.sources import Graph
from sites.files.maps.sources import (
    Bearing,
    Grid,
    Location,
    MapFile,
    Point,
    Terrain,
    WindSpeed,
    has_options,
    lists_places,
)
from sites.files.tables.sources import Identifier
from sites.mpc.choices import (
    DT,
    EPSILON,
    FLOOR,
    MAX_STAGES,
    RECOVERY,
    SPREAD_RATE,
    Control,
    Method,
    Objective,
    check_controls,
)
from sites.mpc.process.labelled import by_label, has_records
from sites.settings import (
    DataFile,
    ModelSettings,
    NonNegative,
    Number,
    Positive,
    Probability,
    Settings,
    SolverSettings,
)


def _form(value: Any) -> str:
    if isinstance(value, str | Path):
        return "path"
    if has_options(value) or has_records(value):
        return "options"
    if isinstance(value, Mapping):
        return "edges" if any(isinstance(row, Mapping) for row in value.values()) else "nodes"
    return "number" if isinstance(value, Real) else "grid"


def _marks_form(value: Any) -> str:
    if not isinstance(value, list | tuple):
        return "values"
    if not any(isinstance(row, _LOCATION) for row in value):
        return "names"
    return "cells" if lists_places(value) else "values"


_LOCATION = (list, tuple, Mapping, Point)

Place = Annotated[
    Annotated[Location, Tag("cell")] | Annotated[Identifier, Tag("name")],
    Discriminator(lambda value: "cell" if isinstance(value, _LOCATION) else "name"),
]
Values = Annotated[
    Annotated[Number, Tag("number")]
    | Annotated[DataFile, Tag("path")]
    | Annotated[MapFile, Tag("options")]
    | Annotated[Grid, Tag("grid")]
    | Annotated[dict[Identifier, Number], Tag("nodes")]
    | Annotated[dict[Identifier, dict[Identifier, Number]], Tag("edges")],
    Discriminator(_form),
    BeforeValidator(by_label),
]
"""One number, a map's layer, or a graph's table by node (or by source and then target)."""

Marks = Annotated[
    Annotated[tuple[Location, ...], Tag("cells")]
    | Annotated[tuple[Identifier, ...], Tag("names")]
    | Annotated[Values, Tag("values")],
    Discriminator(_marks_form),
]
"""A list of places, or a probability for each."""


class Mpc(SolverSettings):
    """Model predictive control of the risk bound."""

    kind: Literal["mpc"] = "mpc"
    alpha: Annotated[Probability, Field(gt=0)] | None = None
    stages: Annotated[int, Field(strict=True, ge=1, le=MAX_STAGES)] = 1
    objective: Objective = "total"
    controls: tuple[Control, ...] = ("spread",)
    edge_weight: Values = 1.0
    node_weight: Values = 1.0
    spread_floor: Values = FLOOR
    max_recovery: Values | None = None
    off_limits: Marks = ()
    epsilon: Probability = EPSILON
    tolerance: Annotated[Number, Field(ge=1e-9, le=0.5)] | None = None
    method: Method = "reduced"
    bid: Literal["loss", "bound"] = "loss"

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_controls(self.controls)
        return self


class Treatment(Settings):
    """Effort that is in place on one edge or one node."""

    edge: tuple[Place, Place] | None = None  # source, target
    node: Place | None = None
    effort: NonNegative

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.edge is None) == (self.node is None):
            raise ValueError("give either `edge`, as [source, target], or `node`")
        return self


class SpreadObservation(Settings):
    """Each key that is given replaces what the model had."""

    outbreak: Marks = ()
    treated: tuple[Treatment, ...] = ()
    wind_speed: WindSpeed = 0.0  # in the model's `wind_unit`
    wind_from: Bearing = 0.0


class Spread(Terrain, ModelSettings):
    """Each cell or node has a probability of burning, or of being infected."""

    kind: Literal["spread"] = "spread"
    graph: Graph | None = None
    directed: Annotated[bool, Field(strict=True)] = True
    spread_rate: Positive = SPREAD_RATE
    outbreak: Marks = ()
    cost: Values = 1.0
    recovery: Values = RECOVERY
    recovery_limit: Values | None = None
    dt: Positive = DT

    solvers: ClassVar[Mapping[str, type[SolverSettings]]] = {"mpc": Mpc, "none": SolverSettings}
    observation: ClassVar[type[Settings]] = SpreadObservation

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.vegetation is None) == (self.graph is None):
            raise ValueError("give either `vegetation`, for a map, or `graph`, for a list of edges")
        on_map = self.graph is None
        for key in ("directed", "spread_rate") if on_map else Terrain.model_fields:
            value = getattr(self, key)
            if value != Spread.model_fields[key].default:
                home = "graph" if on_map else "vegetation"
                raise ValueError(f"`{key}` goes with `{home}`, which this site lacks. Remove it")
        return self
