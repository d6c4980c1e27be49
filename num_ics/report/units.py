"""Losses as they are put to a reader: in each site's own unit, and weighted into one total."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import isclose, isnan, nan
from typing import NamedTuple

from num_ics.report.wording import listing, number
from num_ics.results.impacts import About, Impact, Totals
from num_ics.results.kinds import Result

_UNNAMED = "at sites that name no unit"
_IRREGULAR = {"people": "person", "lives": "life", "children": "child", "feet": "foot"}
_IRREGULAR |= {"species": "species", "series": "series"}
_PLURAL = re.compile(rf"\b({'|'.join(_IRREGULAR)}|[a-z]+[a-hj-rtv-z]s)\b")
_PREPOSITION = re.compile("( (?:of|to|in|at|on|for|from|with|without|per) )")
_ENDINGS = (("ies", "y"), ("sses", "ss"), ("ches", "ch"), ("shes", "sh"), ("xes", "x"), ("s", ""))


class Currency(NamedTuple):
    """What the weighted loss of some sites is counted in.

    Attributes:
        unit: The unit of all the sites, if they have the same one and it has the same worth at all.
        worth: The weighted loss of one such unit.
        is_named: Whether any of the sites names its loss.
    """

    unit: str = ""
    worth: float = 1.0
    is_named: bool = False

    @classmethod
    def of(cls, result: Result, sites: Iterable[str] | None = None) -> "Currency":
        if unit := result.record.get("loss_unit"):  # of `allocate`, which has no weights
            return cls(unit, is_named=True)
        reporting = result.record.get("reporting", {})
        worths = _worths(reporting.values() if sites is None else map(reporting.get, sites))
        for unit, (lowest, highest) in worths.items():
            if unit and len(worths) == 1 and isclose(lowest, highest):
                return cls(unit, lowest, is_named=True)
        return cls(is_named=any(worths))

    @property
    def is_plain(self) -> bool:
        """Whether a loss of 1 is one of the `unit`."""
        return bool(self.unit) and isclose(self.worth, 1)

    @property
    def is_weighted(self) -> bool:
        return self.is_named and not self.is_plain

    @property
    def noun(self) -> str:
        return "weighted loss" if self.is_weighted else "loss"

    def unweighted(self) -> "Currency":
        """That of losses which have been divided by `worth`."""
        return self._replace(worth=1.0)

    def figure(self, loss: float) -> str:
        """Such as "12 deaths", or just "12" for a loss that has no one unit."""
        return quantity(loss, self.unit if self.is_plain else "")

    def heading(self, text: str) -> str:
        """For an axis or a column of losses."""
        if not self.is_named:
            return text
        return f"{text} ({self.unit if self.is_plain else 'weighted'})"

    def saving(self, loss: float) -> str:
        """What follows "would", such as "cut the loss by 12 deaths"."""
        if not loss:
            return "save nothing"
        if not self.is_named:
            return f"{'save' if loss > 0 else 'lose'} {number(abs(loss))}"
        text = f"{'cut' if loss > 0 else 'raise'} the {self.noun} by {self.figure(abs(loss))}"
        if self.unit and self.is_weighted:
            text += f" ({quantity(abs(loss) / self.worth, self.unit)})"
        return text

    def next_unit(self, saved: float, unit: str = "unit") -> str:
        """A sentence on one more unit of supply, after a space, or nothing if that is not known."""
        if saved < 0:
            return f" Under the priorities, one more {unit} would {self.saving(saved)}."
        return f" One more {unit} would {self.saving(saved)}." if saved >= 0 else ""


def quantity(value: float, unit: str, adjective: str = "") -> str:
    """Such as "1 death", "263 hectares" or, with an adjective, "3 fewer deaths"."""
    text = number(value)
    return " ".join(filter(None, [text, adjective, singular(unit) if text == "1" else unit]))


def singular(unit: str) -> str:
    """With its first plural noun in the singular, as in "unit-day short of beds"."""

    def one(found: re.Match[str]) -> str:
        word = found[0]
        regular = (word.removesuffix(end) + stem for end, stem in _ENDINGS if word.endswith(end))
        return _IRREGULAR.get(word) or next(regular)

    head, *rest = _PREPOSITION.split(unit, maxsplit=1)
    return _PLURAL.sub(one, head, count=1) + "".join(rest)


def of_site(impact: Impact) -> str:
    """Such as "6 deaths" or, where the loss is a value, what was destroyed."""
    if impact.extent_unit:
        return quantity(impact.extent or 0.0, impact.extent_unit)
    return quantity(impact.amount if impact.unit else impact.loss, impact.unit)


def in_words(totals: Totals) -> str:
    """Such as "11 deaths and 263 hectares"."""
    parts = [quantity(amount, unit) for unit, amount in totals.lost.items() if unit]
    if "" in totals.lost:
        parts.append(f"a further {number(totals.lost[''])} {_UNNAMED}")
    extent = [quantity(amount, unit) for unit, amount in totals.extent.items()]
    if extent and len(parts) == 1:
        return f"{listing(extent)} ({parts[0]})"
    return listing(parts) + (f" (the value was lost on {listing(extent)})" if extent else "")


def change(difference: float, unit: str) -> str:
    """Such as "3 fewer deaths", for a difference of −3."""
    if not difference:
        return f"as many {unit}" if unit else f"as much {_UNNAMED}"
    if not unit:
        return f"{number(abs(difference))} {'more' if difference > 0 else 'less'} {_UNNAMED}"
    return quantity(abs(difference), unit, "more" if difference > 0 else "fewer")


def weights(result: Result) -> str:
    """Such as "counting 50 for each death and 1 for each cell"."""
    parts, worths = [], _worths(result.record.get("reporting", {}).values())
    for unit, (lowest, highest) in sorted(worths.items(), key=lambda item: -item[1][1]):
        if not unit:
            continue
        if isnan(lowest):  # it is drawn or varied
            worth = "a varying amount"
        elif number(lowest) == number(highest):
            worth = number(lowest)
        else:
            worth = f"{number(lowest)} to {number(highest)}"
        parts.append(f"{worth} for each {singular(unit)}")
    return f"counting {listing(parts)}"


def _worths(sites: Iterable[About | None]) -> Mapping[str, tuple[float, float]]:
    """The least and the most that each unit is worth. Both are NaN if any worth is not known."""
    found = defaultdict[str, list[float | None]](list)
    for about in sites:
        found[about["loss_unit"] if about else ""].append(about["worth"] if about else None)
    ranges = {}
    for unit, worths in found.items():
        known = [worth for worth in worths if worth is not None]
        ranges[unit] = (min(known), max(known)) if len(known) == len(worths) else (nan, nan)
    return ranges
