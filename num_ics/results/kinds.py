"""The results of `allocate`, `plan` and `run`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Never

import pandas as pd

from num_ics.results.dates import calendar_of, with_dates, with_iso_dates
from num_ics.results.impacts import Totals, impacts_table, rows_of
from num_ics.results.record import is_drawn, is_in_time
from num_ics.results.tables import TABLES, TIME_TABLES, Tables

if TYPE_CHECKING:
    from sites.fire_map import FireMap
    from sites.simulation import Picture

_BY_STEP = ("transit", "stock")  # the other tables of time have rows for each market


class TableAttribute:
    """An attribute that stands for the result's table of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, table = name, TABLES[name]
        columns = (
            f"    {c} ({t.__name__}): {meaning}" for c, (t, meaning) in table.columns.items()
        )
        self.__doc__ = "\n".join([table.about, "", "Columns:", *columns])

    def __get__(self, result: "Result | None", owner: type) -> pd.DataFrame:
        return self if result is None else result.tables[self._name]  # type: ignore[return-value]

    def __set__(self, result: "Result", value: Never) -> None:  # or `help` takes it for a method
        raise AttributeError(f"`{self._name}` cannot be replaced")


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What every result has. Each of its tables is also an attribute.

    Attributes:
        tables: Every table as a DataFrame, by name.
        record: How it was made: the title, the resolved scenario with its seed and hashes, and
            versions.
    """

    tables: Tables
    record: Mapping[str, Any]

    @property
    def warnings(self) -> list[str]:
        """What was doubtful in the input."""
        return list(self.record.get("warnings", ()))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.record['title']}: {', '.join(self.tables)}>"


@dataclass(frozen=True, repr=False, eq=False)
class _Markets(Result):
    allocations = TableAttribute()
    explanations = TableAttribute()
    markets = TableAttribute()
    prices = TableAttribute()
    regions = TableAttribute()
    history = TableAttribute()
    samples = TableAttribute()
    notes = TableAttribute()
    schedules = TableAttribute()
    price_paths = TableAttribute()
    shipments = TableAttribute()
    transit = TableAttribute()
    stock = TableAttribute()
    draws = TableAttribute()

    def __post_init__(self) -> None:
        object.__setattr__(self, "tables", with_dates(self.tables, calendar_of(self.record)))

    def _periods(self) -> list[dict[str, Any]]:
        whole = self.record["whole"]
        lists = [name for name in self._time_tables() if name not in _BY_STEP]
        periods = {
            row["step"]: {"step": row["step"], "allocation": {}, "prices": {}, "idle": {}}
            | row
            | {"gap_covers": row["gap_covers"] or None, "history": [], "notes": []}
            | {name: [] for name in lists}
            for row in records(self.markets)
        }
        awards = self.allocations[["step", "site", "resource", "amount"]]
        for step, site, resource, amount in awards.itertuples(index=False):
            award = periods[step]["allocation"].setdefault(site, {})
            award[resource] = int(amount) if resource in whole else amount
        for row in records(self.prices):
            periods[row["step"]]["prices"][row["resource"]] = row["price"]
            periods[row["step"]]["idle"][row["resource"]] = row["idle"]
        for name in ("history", *lists):
            for row in records(self.tables[name].drop(columns="date", errors="ignore")):
                periods[row.pop("step")][name].append(row)
        for step, note in self.notes[["step", "note"]].itertuples(index=False):
            periods[step]["notes"].append(note)
        return list(periods.values())

    def _steps(self) -> dict[str, list[dict[str, Any]]]:
        names = [name for name in self._time_tables() if name in _BY_STEP]
        names += ["draws"] * is_drawn(self.record)
        return {name: records(self.tables[name]) for name in names}

    def _time_tables(self) -> list[str]:
        """All or none, so that the keys of the JSON follow from the scenario and not from luck."""
        return list(TIME_TABLES) if is_in_time(self.record) else []


@dataclass(frozen=True, repr=False, eq=False)
class Market(_Markets):
    """One market: who gets what, at which prices, and why.

    `allocate` and `Stepper.advance` return one. Each table is an attribute, and a DataFrame.

    Attributes:
        tables: Every table, by name.
        record: How it was made: the title, the input with its hashes, and versions.
    """

    @property
    def utility(self) -> float:
        """The sites' total, on the curves that the award was decided on, less costs of moving."""
        return float(self.markets["utility"].iloc[0])

    @property
    def gap(self) -> float:
        """No award of those that `gap_covers` names is worth more than `utility + gap`."""
        return float(self.markets["gap"].iloc[0])

    @property
    def gap_covers(self) -> str:
        """`"curves"` for every award on the curves that were bid, `"offers"` for only the schedules
        or bundles that the sites offered, and blank under a rule.
        """
        return str(self.markets["gap_covers"].iloc[0])

    @property
    def rounds(self) -> int:
        """How many times prices were quoted."""
        return int(self.markets["rounds"].iloc[0])

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it.

        Returns:
            The award, prices, explanations and warnings. What is not known is None. See
            [JSON](commands.md#json).
        """
        details = {
            name: records(self.tables[name].drop(columns=["step", "date"], errors="ignore"))
            for name in ("explanations", "regions")
        }
        return self._periods()[0] | details | self._steps() | {"warnings": self.warnings}


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Market):
    """A market from the present state, and what each site does first with its award.

    It has all the tables of a `Market`, and `orders`.

    Attributes:
        sites: For each site by name: `nodes`, `edges`, `actions`, and what its solver adds.
        pictures: The present ground of up to 24 sites by name, marked where resources will work.
        fires: The [maps](results.md#maps-for-a-gis) of each `fireline` site by name, with their
            forecast.
    """

    sites: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    pictures: Mapping[str, "Picture"] = field(default_factory=dict)
    fires: Mapping[str, "FireMap"] = field(default_factory=dict)

    orders = TableAttribute()

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it.

        Returns:
            All that a market gives, and `sites`. What is not known is None. See
            [JSON](commands.md#json).
        """
        return super().to_dict() | {"sites": dict(self.sites)}


@dataclass(frozen=True, repr=False, eq=False)
class Run(_Markets):
    """The periods of a rolling horizon that are finished.

    Each table is an attribute, and a DataFrame.

    Attributes:
        tables: Every table, by name.
        record: How it was made: the title, the resolved scenario with its seed and hashes, and
            versions.
        pictures: The last state of the ground at up to 24 sites that lost most, by name.
        fires: The [maps](results.md#maps-for-a-gis) of each `fireline` site by name, with the
            forecast of its first market.
        moments: The [maps over time](reports.md#maps-over-time) of up to 12 other sites, by name
            and then by step.
    """

    pictures: Mapping[str, "Picture"] = field(default_factory=dict)
    fires: Mapping[str, "FireMap"] = field(default_factory=dict)
    moments: Mapping[str, Mapping[int, "Picture"]] = field(default_factory=dict)

    losses = TableAttribute()
    counts = TableAttribute()
    impacts = TableAttribute()

    def __post_init__(self) -> None:
        super().__post_init__()
        derived = {"impacts": impacts_table(self.tables, self.record)}
        object.__setattr__(self, "tables", self.tables | derived)

    @property
    def loss(self) -> float:
        """The total loss: undiscounted, weighted, and summed over the sites and the steps."""
        return float(self.losses["loss"].sum())

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it.

        Returns:
            The loss in all, by site and by unit, each period's market, and the warnings. What is
            not known is None. See [JSON](commands.md#json).
        """
        by_site = self.losses.groupby("site", sort=False)["loss"].sum().to_dict()
        summary: dict[str, Any] = {"loss": self.loss, "site_losses": by_site}
        lost = Totals.of(rows_of(self.impacts).values())
        summary |= lost._asdict() if any(lost.lost) else {}
        summary |= {key: self.record[key] for key in ["compared"] if key in self.record}
        return summary | {"periods": self._periods(), **self._steps(), "warnings": self.warnings}


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows as JSON values, with null for what is not known."""
    return with_nulls(with_iso_dates(frame)).to_dict("records")


def with_nulls(frame: pd.DataFrame) -> pd.DataFrame:
    """As Python objects, with None for what is not known."""
    return frame.astype(object).where(frame.notna(), None)
