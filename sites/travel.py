"""Units on their way to a site, and units that must stay there."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Transit:
    """What earlier awards still mean for the steps ahead. A column is one resource at one site.

    A unit that is used again and again, such as a crew, works once it has been awarded for `lead`
    steps on end. One that is spent, such as a dose, arrives `lead` steps after it is awarded.
    Before the first market, the awards are taken to have been what that market makes them.
    """

    lead: Ints  # (columns,), steps on the road
    stay: Ints  # steps for which a unit stays once it has arrived
    stocked: Bools  # whether units are spent
    ready: Floats | None = None  # (steps ahead, columns), the most that can work; None at the start
    promised: Floats | None = None  # (steps ahead, columns), the least that must be awarded

    def columns(self, kept: Ints) -> "Transit":
        """The same, for these columns only."""
        ready, promised = (None if a is None else a[:, kept] for a in (self.ready, self.promised))
        return Transit(self.lead[kept], self.stay[kept], self.stocked[kept], ready, promised)

    def working(self, awards: Floats) -> Floats:
        """What can work in each step under these awards. Both are (…, steps, columns)."""
        working, steps = awards.copy(), awards.shape[-2]
        for lead in np.unique(self.lead[self.lead > 0]).tolist():
            own = self.lead == lead
            planned, early = awards[..., own], min(lead, steps)
            ready = planned[..., :1, :] if self.ready is None else self.ready[:early, own]
            held, shipped = planned.copy(), np.roll(planned, lead, axis=-2)
            for back in range(1, min(lead, steps - 1) + 1):
                held[..., back:, :] = np.minimum(held[..., back:, :], planned[..., :-back, :])
            held[..., :early, :] = np.minimum(held[..., :early, :], ready)
            shipped[..., :early, :] = ready
            working[..., own] = np.where(self.stocked[own], shipped, held)
        return working

    def sources(self, lengths: Ints) -> tuple[Floats, Bools]:
        """`working` as `Quote.ready` and `Quote.sources`, for periods of these lengths."""
        ends, steps = np.cumsum(lengths), np.arange(lengths.sum())[:, None]
        sent, early = np.maximum(steps - self.lead, 0), steps < self.lead  # (steps, columns)
        held_until = np.where(self.stocked, sent, steps)
        first, last = (np.searchsorted(ends, t, "right")[:, None] for t in (sent, held_until))
        periods = np.arange(len(lengths))[:, None]
        sources, ready = (first <= periods) & (periods <= last), np.full(early.shape, np.inf)
        if self.ready is not None:
            ready[: len(self.ready)] = self.ready[: len(ready)]
            sources &= ~(early & self.stocked)[:, None]
        return np.where(early, ready, np.inf), sources

    def staying(self, awards: Floats, lengths: Ints, held: Floats | None) -> Floats:
        """Schedules (…, periods, columns), raised so that every unit that they bring in stays."""
        if not self.stay.any():
            return awards
        starts, awards = np.cumsum(lengths) - lengths, awards.copy()
        least = np.zeros_like(awards)
        before = 0.0 if held is None else held
        for k, start in enumerate(starts):
            awards[..., k, :] = np.maximum(awards[..., k, :], least[..., k, :] + self.least(start))
            bound = (starts[:, None] - start < self._term(k == 0)) & (starts > start)[:, None]
            least += bound * np.maximum(awards[..., k, :] - before, 0)[..., None, :]
            before = awards[..., k, :]
        return awards

    def least(self, ahead: int = 0) -> Floats:
        """The units that are bound to stay, so many steps from now."""
        promised = self.promised if self.promised is not None else np.zeros((0, len(self.lead)))
        return np.asarray(promised[ahead]) if ahead < len(promised) else np.zeros(len(self.lead))

    def after(self, award: Floats, held: Floats | None, steps: int) -> "Transit":
        """Once `award` (columns,) has followed the award `held` for so many steps."""
        longest, term = self.lead.max(), self._term(True)
        awards = np.broadcast_to(award, (steps + longest, len(award)))
        ready = self.working(awards)[steps:] * (np.arange(longest)[:, None] < self.lead)
        ahead = steps + np.arange((self.lead + self.stay).max() * self.stay.any())
        arrivals = np.maximum(award - (0 if held is None else held), 0)
        promised = np.where(ahead[:, None] < term, arrivals, 0)
        for row, step in enumerate(ahead):
            promised[row] = np.minimum(promised[row] + self.least(step), award)
        return replace(self, ready=ready, promised=promised)

    def _term(self, now: bool) -> Ints:
        """The steps from a unit's award, now or in a later period, until it may be taken away."""
        in_place = now and self.ready is None
        return np.where(self.stay > 0, self.stay + (0 if in_place else self.lead), 0)
