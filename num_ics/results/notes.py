"""The cautions about one market, in words for the reader of its result."""

from collections.abc import Iterator

import numpy as np

from num_ics.market.decision import Decision
from sites.files.tables.text import listed

MIXING = (
    "The sites did not agree on the infection that will pass among them, so their bids may "
    "misjudge it."
)


def notes(decision: Decision) -> Iterator[tuple[str, str]]:
    """The kind and the text of each caution."""
    terms = decision.terms
    if lumpy := [terms.sites[site] for site in decision.judged.lumpy]:
        yield "shape", shape_note(listed(lumpy, 8), terms.force_concave or bool(terms.method))
    if decision.trade and (gap := sum(c.gap for c in decision.trade.clearings.values())):
        search = "The subgradient method" if terms.method else "The search for the best award"
        yield "gap", f"{search} stopped early. Another award could save at most {gap:.3g} more."
    if decision.timetable and (gap := decision.timetable.gap) > decision.timetable.tolerance:
        offers = "schedules" if decision.timetable.scheduled else "bundles"
        other = f"Another choice among the {offers} that the sites tried"
        yield "gap", f"{other} could save at most {gap:.3g} more."
    stated = terms.floors if terms.stated_floors is None else terms.stated_floors
    if short := [terms.sites[site] for site in np.flatnonzero((terms.floors < stated).any(axis=1))]:
        outcome = "so it is shared in proportion to the floors"
        yield "floor", f"The stock is too low for the floors of {listed(short, 8)}, {outcome}."
    if decision.unsettled:
        yield "mixing", MIXING
    for site, cause in decision.stale.items():
        failure = f"as its look-ahead failed: {cause}"
        yield "stale", f"{terms.sites[site]} repeated its last bid, {failure}"


def shape_note(sites: str, is_smoothed: bool) -> str:
    """For sites whose utility is not concave and rising, beyond its noise."""
    finding = (
        f"At {sites}, the benefit is uneven: a few units may achieve little, and more achieve much."
    )
    if is_smoothed:
        return (
            f"{finding} The method that you chose smooths that over, so a better award may exist."
        )
    return f"{finding} So whole packages were compared, and the price is only a guide."
