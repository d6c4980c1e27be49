"""Regions that infect one another and share a stock of vaccine.

It prints the deaths that the market averts in ten such regions, over what a central optimiser of
the whole model averts. It then times one market among 300 and among 3,000 regions. Name `optimum`
or `scale` to run only that part.
"""

import resource
import sys
import time

import numpy as np
from numba import njit
from scipy.optimize import minimize

import num_ics

DAYS, PERIOD, USEFUL = 280, 14, 8  # the optimiser gives doses in the first so many periods
GROUPS, FATALITY = ("0-19", "20-59", "60+"), np.array([0.0001, 0.002, 0.04])
CONTACTS = np.array([[9.0, 5, 0.8], [2.2, 9, 1.2], [0.7, 2.6, 2.5]])
LATENT, INFECTIOUS, EFFICACY = 3, 5, 0.9


def instance(count, seed):
    """People by region and group, r0, first cases, the shares of contacts, and deliveries."""
    random = np.random.default_rng(seed)
    people = (random.uniform(3e5, 3e6, (count, 1)) * random.dirichlet([20, 50, 25], count)).round()
    cases = (10 ** random.uniform(0, 4, count)).round() * (random.random(count) < 0.7)
    flows = {
        (i, int(j)): random.uniform(0.005, 0.04)
        for i in range(count)
        for j in (i + 1 + random.choice(count - 1, 3, replace=False)) % count
    }
    periods = [0, *random.choice(np.arange(1, 6), 3, replace=False).tolist()]
    deliveries = {PERIOD * k: round(random.uniform(0.02, 0.06) * people.sum()) for k in periods}
    return people, random.uniform(1.3, 2.2, count), cases, flows, deliveries


def scenario_of(people, r0, cases, flows, deliveries, days=DAYS):
    disease = {"kind": "seir", "contacts": CONTACTS.tolist(), "efficacy": EFFICACY}
    disease |= {"latent_days": LATENT, "infectious_days": INFECTIOUS}
    disease |= {"fatality": dict(zip(GROUPS, FATALITY.tolist(), strict=True))}
    sites, mixing = [], {}
    for i, row in enumerate(people.tolist()):
        own = {"population": dict(zip(GROUPS, row, strict=True)), "r0": r0[i], "infected": cases[i]}
        site = {"name": f"region-{i}", "uses": "doses", "cap": 0.01 * sum(row)}
        sites.append(site | {"model": disease | own, "solver": {"kind": "mpc"}})
    for (i, j), share in flows.items():
        mixing.setdefault(f"region-{i}", {})[f"region-{j}"] = share
    resources = {"doses": {"deliveries": deliveries}}
    clock = {"steps": days, "period": PERIOD, "horizon": days}
    return num_ics.Scenario(**clock, resources=resources, sites=sites, mixing=mixing)


def deaths(plans, people, r0, cases, flows, days=DAYS):
    """The whole model, for each plan of daily doses (periods, regions, groups)."""
    shares = np.zeros((len(people),) * 2)
    shares[tuple(np.transpose([*flows]))] = [*flows.values()]
    beta = r0 / INFECTIOUS / np.abs(np.linalg.eigvals(CONTACTS)).max()
    # Susceptible, exposed, infectious and recovered, without a dose and then with one that failed.
    x = np.zeros((*people.shape, 8))
    x[..., 2] = cases[:, None] * people / people.sum(axis=1, keepdims=True)
    x[..., 0] = people - x[..., 2]
    home = 1 - shares.sum(axis=1)
    ends = (follow(x.copy(), doses, people, beta, home, shares, days) for doses in plans)
    return np.array([(end[..., 3] + end[..., 7]).sum(axis=0) @ FATALITY for end in ends])


@njit
def follow(x, doses, people, beta, home, shares, days):
    """By Runge-Kutta. As in a run, regions hear of each other once a day."""
    regions, groups = people.shape
    outside, at, slopes = (
        np.zeros((regions, groups)),
        np.zeros((groups, 8)),
        np.zeros((5, groups, 8)),
    )
    for day in range(days):
        for i, a in np.ndindex(regions, groups):
            outside[i, a] = 0
            for j in range(regions):
                outside[i, a] += shares[i, j] * (x[j, a, 2] + x[j, a, 6]) / people[j, a]
            if day // PERIOD < len(doses):
                eligible = max(x[i, a, 0] + x[i, a, 1] + x[i, a, 3], 1e-9)
                for c in (0, 1, 3):
                    dosed = min(doses[day // PERIOD, i, a] / eligible, 1) * x[i, a, c]
                    x[i, a, c] -= dosed
                    x[i, a, c + 4] += dosed * (1 if c else 1 - EFFICACY)
        for i in range(regions):
            for stage, part in enumerate((0.0, 0.5, 0.5, 1.0)):
                for a, c in np.ndindex(groups, 8):
                    at[a, c] = x[i, a, c] + part * slopes[stage, a, c]
                for a in range(groups):
                    force, k = 0.0, slopes[stage + 1, a]
                    for b in range(groups):
                        met = home[i] * (at[b, 2] + at[b, 6]) / people[i, b] + outside[i, b]
                        force += beta[i] * CONTACTS[a, b] * met
                    for c in (0, 4):
                        new, ill = force * at[a, c], at[a, c + 1] / LATENT
                        out = at[a, c + 2] / INFECTIOUS
                        k[c], k[c + 1], k[c + 2], k[c + 3] = -new, new - ill, ill - out, out
            for a, c in np.ndindex(groups, 8):
                middle = slopes[2, a, c] + slopes[3, a, c]
                x[i, a, c] += (slopes[1, a, c] + 2 * middle + slopes[4, a, c]) / 6
    return x


def optimum(people, r0, cases, flows, deliveries, days=DAYS, useful=USEFUL):
    """The least deaths that SLSQP finds from two starts. Doses are in thousandths of a region."""
    shape, unit = (useful, *people.shape), people.sum() / len(people) / 1e3
    none = deaths(np.zeros((1, *shape)), people, r0, cases, flows, days)[0]
    arriving = np.array([deliveries.get(PERIOD * k, 0) for k in range(useful)]) / PERIOD / unit
    so_far = np.kron(np.tril(np.ones((useful, useful))), np.ones(people.size))
    rows = np.vstack([so_far, np.kron(np.eye(useful * len(people)), np.ones(len(GROUPS)))])
    limits = np.r_[arriving.cumsum(), np.tile(0.01 * people.sum(axis=1) / unit, useful)]

    def deaths_and_slopes(flat):
        plans = np.vstack([flat, flat + 1e-5 * np.eye(len(flat))]).reshape(-1, *shape)
        found = 1e4 * deaths(unit * plans, people, r0, cases, flows, days) / none
        return found[0], (found[1:] - found[0]) / 1e-5

    within = {"type": "ineq", "fun": lambda y: limits - rows @ y, "jac": lambda y: -rows}
    options = {"bounds": [(0, None)] * rows.shape[1], "options": {"maxiter": 150, "ftol": 1e-2}}
    starts = (arriving[:, None, None] * w / w.sum() for w in (people, people * FATALITY))
    found = (
        minimize(deaths_and_slopes, start.ravel(), jac=True, constraints=within, **options)
        for start in starts
    )
    return none, none * min(
        each.fun for each in found if (rows @ each.x < limits + 1e-6).all()
    ) / 1e4


def against_the_optimiser(seed):
    case = instance(10, seed)
    none, best = optimum(*case)
    print(f"deaths: none {none:.0f}, optimiser {best:.0f}", end="; ")
    for allocator in ("population", "market"):
        began = time.process_time()
        run = num_ics.run(scenario_of(*case), allocator=allocator, backend="local", progress=False)
        took = time.process_time() - began
        print(f"{allocator} {(none - run.loss) / (none - best):.3f} in {took:.0f} s", end="; ")
    print(flush=True)


def scale():
    """The small market is timed before and after the large one, as a machine's speed drifts."""
    num_ics.plan(scenario_of(*instance(4, 0)), progress=False)  # so that compiling is not timed
    seconds = {300: [], 3000: []}
    for count in (300, 300, 3000, 300, 300):
        began = time.process_time()
        plan = num_ics.plan(scenario_of(*instance(count, 0), days=182), progress=False)
        seconds[count].append(took := time.process_time() - began)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        gap = plan.markets["gap"].item() / plan.explanations["gain"].sum()
        print(f"{count} regions: {took:.1f} s, {memory:.2f} GB so far, gap {gap:.1e} of the gain")
    print(f"{seconds[3000][0] / np.mean(seconds[300]):.1f} times as long")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["optimum", "scale"]
    if "optimum" in parts:
        against_the_optimiser(0)
    if "scale" in parts:
        scale()
