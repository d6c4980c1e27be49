"""The offers of many sites, with no object for each site that uses one resource."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.lines import Lines
from coordinator.offers import Curve, Offer


@dataclass(frozen=True)
class OfferList:
    """An offer for each of `sites`. Those for one resource are lines, with their limits in them."""

    sites: list[str]
    resource: Ints  # (lines,), the market's number for each one's
    curves: Lines  # concave
    lumpy: Bools  # (lines,), which are not concave, so that their award is settled on their samples
    final_utility: Floats  # at the points of `curves`: the samples of those, and else the curve
    bundles: Mapping[int, Offer] = field(default_factory=dict)  # by their places among `sites`

    @classmethod
    def of(cls, offers: Sequence[Offer]) -> "OfferList":
        bundles = {row: offer for row, offer in enumerate(offers) if len(offer.resources) > 1}
        singles = [offer for offer in offers if len(offer.resources) == 1] if bundles else offers
        curves = Lines.of([o.curve.amounts for o in singles], [o.curve.utility for o in singles])
        lumpy = np.array([offer.samples is not None for offer in singles], dtype=bool)
        final = curves.utility
        if lumpy.any():
            final = np.concatenate([offer.final.utility for offer in singles])
        resource = np.array([offer.resources[0] for offer in singles], dtype=np.int64)
        return cls([offer.site for offer in offers], resource, curves, lumpy, final, bundles)

    @classmethod
    def of_lines(cls, curves: Lines, *, lumpy: bool) -> "OfferList":
        """Nameless offers for a market's only resource, to be valued on these lines."""
        count = len(curves)
        resource = np.zeros(count, np.int64)
        return cls([""] * count, resource, curves, np.full(count, lumpy), curves.utility)

    @classmethod
    def joined(cls, parts: Sequence["OfferList"]) -> "OfferList":
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        return cls(
            [site for part in parts for site in part.sites],
            np.concatenate([part.resource for part in parts]),
            Lines.joined([part.curves for part in parts]),
            np.concatenate([part.lumpy for part in parts]),
            np.concatenate([part.final_utility for part in parts]),
            {
                start + row: offer
                for start, part in zip(starts, parts, strict=False)
                for row, offer in part.bundles.items()
            },
        )

    def __len__(self) -> int:
        return len(self.sites)

    def __iter__(self) -> Iterator[Offer]:
        lines = iter(range(len(self.curves)))
        for row, site in enumerate(self.sites):
            if row in self.bundles:
                yield self.bundles[row]
                continue
            curve = Curve.of_line(self.curves, line := next(lines))
            samples = Curve.of_line(self.finals, line) if self.lumpy[line] else None
            yield Offer.of_one(site, int(self.resource[line]), curve, samples)

    @cached_property
    def rows(self) -> Ints:
        """Each line's place among `sites`."""
        return np.delete(np.arange(len(self)), list(self.bundles))

    @cached_property
    def finals(self) -> Lines:
        """The lines that the award is valued on."""
        return self.curves.with_utility(self.final_utility)

    @property
    def concave(self) -> bool:
        return not (self.lumpy.any() or any(offer.samples for offer in self.bundles.values()))
