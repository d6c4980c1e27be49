"""Who meets whom: from what each site passes on, to what each one meets."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from coordinator.arrays import Floats
from coordinator.errors import InputError
from num_ics.scenario.mixing import mixing_shares
from num_ics.scenario.schema import Scenario
from sites.agent import SiteAgent
from sites.mixing import Exchange, MixingSimulation, Outside


class Coupling:
    """Sites that have the same groups meet group by group, and others as one population.

    Args:
        shares: The share of the row's contacts that are made at the column, with a zero diagonal.
        agents: The sites.
    """

    def __init__(self, shares: csr_array, agents: Sequence[SiteAgent]) -> None:
        away = shares.sum(axis=1)
        self._shares, self._home = shares, np.maximum(1 - away, 0)
        self.sizes: dict[int, Floats] = {}
        """For each site that mixes, the share of its people in each group."""
        self._alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for site in np.flatnonzero(away + shares.sum(axis=0)).tolist():
            simulation = agents[site].simulation
            if not isinstance(simulation, MixingSimulation):
                raise InputError(
                    f'key `mixing`: site "{agents[site].name}" cannot pass infection on. Use a '
                    '"seir" or "epidemic" model or a `MixingSimulation`, or leave the site out.'
                )
            groups = simulation.group_sizes()
            self.sizes[site] = np.array([*groups.values()]) / sum(groups.values())
            self._alike[tuple(groups)].append(site)
        self._within = {g: shares[sites][:, sites] for g, sites in self._alike.items()}

    def outside(self, exchanges: Mapping[int, Exchange]) -> dict[int, Outside]:
        """What these sites meet. Nobody is infectious at a site that is not among them."""
        steps = len(next(iter(exchanges.values())).infectious)
        pooled = np.zeros((2, len(self._home), steps))  # infectious, harm
        for site, (infectious, harm) in exchanges.items() if len(self._alike) > 1 else ():
            pooled[:, site] = infectious @ self.sizes[site], harm.sum(axis=1)

        found = {}
        for groups, sites in self._alike.items():
            own = np.zeros((2, len(sites), steps, len(groups)))
            for row, site in enumerate(sites):
                own[:, row] = exchanges.get(site, 0.0)
            within, flat = self._within[groups], own.reshape(2, len(sites), -1)
            met, charge = np.reshape([within @ flat[0], within.T @ flat[1]], own.shape)
            if len(self._alike) > 1:
                others = pooled.copy()
                others[:, sites] = 0
                sizes = np.array([self.sizes[site] for site in sites])
                met += (self._shares @ others[0])[sites, :, None]
                charge += (self._shares.T @ others[1])[sites, :, None] * sizes[:, None]
            for row, site in enumerate(sites):
                found[site] = Outside(float(self._home[site]), met[row], charge[row])
        return {site: found[site] for site in exchanges}


def coupling_of(scenario: Scenario, agents: Sequence[SiteAgent]) -> Coupling | None:
    """Reads any file of flows. None if no site makes contacts elsewhere."""
    if not scenario.mixing:
        return None
    templates = [index for index, site in enumerate(scenario.sites) if site.arises is not None]
    people = [agent.simulation.num_ics_population() for agent in agents]
    for index in templates:
        people[index] = None  # so that a table of flows need not name it
    shares = mixing_shares(scenario, people)
    flows = shares.sum(axis=0) + shares.sum(axis=1)
    for index in (index for index in templates if flows[index]):
        raise InputError(
            f'key `mixing`: site "{agents[index].name}" is a template, and incidents that arise at '
            "random do not mix. Leave it out, or give it a `start` in place of `arises`."
        )
    return Coupling(shares, agents) if shares.nnz else None
