"""The scenario keys of a `spread` site and of its `mpc` solver."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from sites.files.graphs.sources import Graph
from sites.files.maps.sources import (
    Grid,
    Location,
    MapFile,
    Point,
    Terrain,
    has_options,
    lists_places,
)
from sites.files.maps.wind import Bearing, WindSpeed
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
    if not isinstance(value, list | tuple) or has_options(value):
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
    """Chooses this solver."""
    alpha: Annotated[Probability, Field(gt=0)] | None = None
    """α, the discount per step in the risk bound. It is separate from the scenario's `discount`.
    α·ρ(A) must be below 1, and otherwise the error gives the largest value that works. Default:
    min(1, 1/(0.05 + ρ(A))).
    """
    stages: Annotated[int, Field(strict=True, ge=1, le=MAX_STAGES)] = 1
    """The steps that each plan covers, at most 500. Only the first is carried out."""
    objective: Objective = "total"
    """What to minimise: `"total"` for the total risk, or `"max"` for the largest risk of one node.
    """
    controls: tuple[Control, ...] = ("spread",)
    """What effort may change. `"spread"` lowers an edge's β and `"recovery"` raises a node's δ, and
    you may list either or both. `"vaccination"` must stand alone. It raises a node's δ and lowers
    the β into that node together.
    """
    edge_weight: Values = 1.0
    """W, the effort that divides an edge's β by e. It takes *values*, of which an edge has that of
    its target, or a table by source and target such as `{ ann = { bo = 2 } }`.
    """
    node_weight: Values = 1.0
    """The same weight for recovery and vaccination. It takes *values*."""
    spread_floor: Values = FLOOR
    """The lowest that effort can bring β, as a share of its first value. It takes the same forms as
    `edge_weight`.
    """
    max_recovery: Values | None = None
    """The highest that effort can bring δ, which must be below Δ̄. It takes *values*. Default: all
    but 1e-4 of the way from δ to Δ̄.
    """
    off_limits: Marks = ()
    """The places where no effort may be spent, either on them or on their edges. Give a list, or
    *values* that are 1 there and 0 elsewhere. Vaccinating a neighbour still lowers the rate from
    such a place.
    """
    epsilon: Probability = EPSILON
    """ε, which is added to each probability in the objective. It may be 0."""
    tolerance: Annotated[Number, Field(ge=1e-9, le=0.5)] | None = None
    """The relative gap from the optimum within which each plan must be proved to lie. Default:
    1e-6, or 1e-4 for `"max"`.
    """
    method: Method = "reduced"
    """How plans are solved: `"reduced"`, or `"conic"` for the far slower reference method."""
    bid: Literal["loss", "bound"] = "loss"
    """What the site [bids](spread.md#in-the-market): the simulated `"loss"`, or the risk `"bound"`
    of one plan.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_controls(self.controls)
        return self


class Treatment(Settings):
    """Effort that is in place on one edge or one node."""

    edge: tuple[Place, Place] | None = None
    """The edge that was treated, as `[source, target]`."""
    node: Place | None = None
    """In place of `edge`, the place that was treated."""
    effort: NonNegative
    """The effort that is in place there. It is divided by the solver's weight, or by 1 where the
    solver has no such control.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.edge is None) == (self.node is None):
            raise ValueError("give either `edge`, as [source, target], or `node`")
        return self


class SpreadObservation(Settings):
    """Each key that is given replaces what the model had."""

    outbreak: Marks = ()
    """What is alight, written as in the model. Default: unchanged."""
    treated: tuple[Treatment, ...] = ()
    """All the effort in place: a list of `{ edge = [source, target], effort = 2 }` and
    `{ node = place, effort = 1 }`. Default: unchanged.
    """
    wind_speed: WindSpeed = 0.0
    """Today's wind speed, in the model's `wind_unit`. It holds until the next shift or
    observation. A default `alpha` follows the wind. Default: unchanged.
    """
    wind_from: Bearing = 0.0
    """The compass bearing that today's wind comes from, in degrees. Default: unchanged."""


class Spread(Terrain, ModelSettings):
    """Each cell or node has a probability of burning, or of being infected.

    A key marked *values* takes one number, a map, or on a graph a table by node.
    """

    kind: Literal["spread"] = "spread"
    """Chooses this model."""
    graph: Graph | None = None
    """Rows of `[source, target]` or `[source, target, rate]`, or a [graph in any other
    form](graphs.md).
    """
    directed: Annotated[bool, Field(strict=True)] = True
    """With `false`, every edge spreads both ways."""
    spread_rate: Positive = SPREAD_RATE
    """β, the rate of spread per unit of time, on an edge of the graph that states none."""
    outbreak: Marks = ()
    """What is alight at the start: a list of nodes, an [area](maps.md#places), or *values* that are
    probabilities.
    """
    cost: Values = 1.0
    """C, the loss in each step for which a place is alight. It takes *values*."""
    recovery: Values = RECOVERY
    """δ, the rate of recovery per unit of time. It takes *values* above 0."""
    recovery_limit: Values | None = None
    """Δ̄, the limit that δ approaches as effort grows. It takes *values*. Default: 1, or twice the
    largest δ if that is more; at most 1/h.
    """
    dt: Positive = DT
    """h, the time in one step. If it could take a probability out of [0, 1], the error gives the
    longest step that works.
    """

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
