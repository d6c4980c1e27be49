"""What a site tells a report about itself. None of it changes a decision."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Reporting:
    """How a site's loss and course are put to a reader.

    Attributes:
        loss_unit: What the loss counts, in the plural, such as "deaths". By default it is unnamed.
        units_per_loss: How many of `loss_unit` a loss of 1 stands for, before the site's `weight`.
            It is 0.09 for a model that counts cells of 30 m and reports hectares.
        curves: The names in `counts` that are drawn over time. By default the first few are.
        extent_unit: The unit of what was destroyed, such as "hectares". It is reported beside a
            loss that is in another unit, such as a value.
        extent: The `counts` that add up to what was destroyed, each with its size in `extent_unit`.
        fatality: For a disease, the share of infections that end in death, by group.
        mean_fatality: The mean of `fatality` over all the site's people.
    """

    loss_unit: str = ""
    units_per_loss: float = 1.0
    curves: tuple[str, ...] = ()
    extent_unit: str = ""
    extent: Mapping[str, float] = field(default_factory=dict)
    fatality: Mapping[str, float] = field(default_factory=dict)
    mean_fatality: float | None = None


def of_fire(
    unit: str, size: float, cost: object, burnt: Iterable[str], curves: tuple[str, ...]
) -> Reporting:
    """For a fire that loses `cost` for each of the things that the `burnt` counts count.

    One such thing is `size` of `unit`. If `cost` is a map, the loss is a value and not an area.
    """
    extent = dict.fromkeys(burnt, size)
    if isinstance(cost, int | float) and cost > 0:
        return Reporting(unit, size / cost, curves, unit, extent)
    return Reporting("units of value", 1.0, curves, unit, extent)


def of_disease(
    unit: str, curves: tuple[str, ...], fatality: Mapping[str, float], mean: float
) -> Reporting:
    """For an epidemic. One that kills nobody has no fatality to report."""
    if not any(fatality.values()):
        return Reporting(unit, curves=curves)
    return Reporting(unit, curves=curves, fatality=fatality, mean_fatality=mean)
