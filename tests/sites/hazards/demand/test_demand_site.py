import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import num_ics
from sites.hazards.demand.simulation import MAX_CORNERS, DemandSite


def after(site, steps):
    state = site.start(0)
    for _ in range(steps):
        state = site.step(state, np.zeros(1), 0).state
    return state


def test_a_step_loses_the_demand_that_is_not_met():
    site = DemandSite(np.array([0, 5, 2.0]))
    assert (site.need(site.start(0)), site.has_loss_ahead(site.start(0))) == (0, True)
    state, loss, spent = site.step(after(site, 1), np.array([3.5]), 0)
    assert (loss, spent.tolist()) == (1.5, [3.5])
    assert site.counts(state) == {"demand": 5, "shortfall": 1.5}
    assert site.orders(state, np.array([3.5]), 0) == {
        "actions": [{"demand": 2, "in_use": 2, "shortfall": 0}]
    }
    assert site.has_loss_ahead(state)
    for steps in (3, 9):
        assert not site.has_loss_ahead(after(site, steps))
        assert site.step(after(site, steps), np.ones(1), 0)[1:] == (0, 0)


def test_the_corners_are_the_demands_within_the_horizon():
    site = DemandSite(np.array([9, 4, 0, 4, 2.5, 7]))
    assert site.utility_corners(after(site, 1), 4).tolist() == [2.5, 4]
    assert site.utility_corners(after(site, 6), 4).size == 0
    many = DemandSite(np.arange(500.0)).utility_corners(site.start(0), 400)
    assert (len(set(many)), many[0], many[-1]) == (MAX_CORNERS, 1, 399)


def test_schedules_agree_with_steps():
    rng = np.random.default_rng(0)
    site = DemandSite(rng.uniform(0, 5, 7))
    arguments = after(site, 2), rng.uniform(0, 5, (6, 8, 1)), np.arange(2), 0.9
    stepped = num_ics.Simulation.forecast_schedules(site, *arguments)
    for fast, slow in zip(site.forecast_schedules(*arguments), stepped, strict=True):
        assert_allclose(fast, slow, strict=True)
    num_ics.check_simulation(site)


@pytest.mark.parametrize("travel", ["none", "window", "shipped"])
def test_the_answer_to_prices_is_the_least_of_the_best(travel):
    rng = np.random.default_rng(1)
    levels = np.arange(0, 3.5, 0.5)
    every = np.array(list(itertools.product(levels, repeat=4)))
    for _ in range(60):
        lengths, lead = rng.integers(1, 4, 4), rng.integers(1, 4)
        period, steps = np.repeat(np.arange(4), lengths), lengths.sum()
        lags = {"none": [0], "window": range(lead + 1), "shipped": [lead]}[travel]
        sources, ready = np.zeros((steps, 4), bool), np.full(steps, np.inf)
        for t, lag in itertools.product(range(steps), lags):
            if t >= lag:
                sources[t, period[t - lag]] = True
            else:
                ready[t] = rng.integers(0, 7) / 2
        prices = rng.choice([-0.5, 0, 0, 0.5, 0.5, 1, 1, 1.3, 2], 4)  # with many ties
        floor = rng.choice([0, 0, 0, 1.0], 4)
        cap, discount = np.maximum(floor, rng.choice([0, 2, 3, 3, 3], 4)), rng.choice([1, 0.9])
        site = DemandSite(rng.integers(0, 7, 10) / 2)

        allowed = every[((floor <= every) & (every <= cap)).all(axis=1)]
        working = np.minimum(ready, np.where(sources, allowed[:, None], np.inf).min(axis=2))
        losses = site.forecast_schedules(after(site, 1), working[..., None], [0], discount).loss
        costs = losses[:, 0] + allowed @ prices
        least = allowed[costs < costs.min() + 1e-9].min(axis=0)

        limits = {"prices": prices, "floor": floor, "cap": cap, "ready": ready, "sources": sources}
        columns = {name: array[..., None] for name, array in limits.items()}
        quote = num_ics.Quote(lengths=lengths, discount=discount, **columns)
        assert site.answer_prices(after(site, 1), quote).tolist() == least[:, None].tolist()
