from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import num_ics
from sites.hazards.seir.transport import best_transport
from sites.simulation import Quote
from sites.travel import Transit

KEY, LENGTHS = np.zeros(1, np.int64), np.array([10, 20, 20, 30, 40])


def loss(site, doses, discount=1.0, keys=KEY):
    found = site.forecast_schedules(site.start(0), doses[None, :, None], keys, discount)
    return (found.loss + found.pending).mean()


def test_the_transportation_problem_is_solved_exactly():
    random = np.random.default_rng(0)
    for _ in range(40):
        gains = random.normal(size=(6, 4)).round(random.choice([0, 9]))  # some with ties
        capacities = random.exponential(size=4) * (random.random(4) > 0.2)
        supplies = random.dirichlet(np.ones(6)) * capacities.sum() * random.choice([0.5, 0.999])
        flows = best_transport(gains, supplies, capacities)
        rows, columns = np.kron(np.eye(6), np.ones(4)), np.tile(np.eye(4), 6)
        best = linprog(-gains.ravel(), columns, capacities, rows, supplies)
        assert (flows * gains).sum() == pytest.approx(-best.fun, abs=1e-9)
        assert flows.sum(axis=1) == pytest.approx(supplies)
        assert (flows >= 0).all()
        assert (flows.sum(axis=0) <= capacities + 1e-12).all()


def test_equal_gains_and_errors_of_rounding_do_not_stall_the_transport():
    random = np.random.default_rng(0)
    for _ in range(3000):
        gains = np.tile(random.random(9), (16, 1)) * (random.random((16, 1)) < 0.5)
        gains += 1e-9 * random.random(9)
        supplies = random.random(16) * 10.0 ** random.choice([-12, 4], 16)
        flows = best_transport(gains, supplies, random.dirichlet(np.ones(9)) * 2 * supplies.sum())
        assert abs(flows.sum(axis=1) - supplies).max() < 1e-6


@pytest.mark.parametrize(
    ("doses", "keys"),
    [
        (2000, {"r0": 1.15}),
        (8000, {"r0": 1.3, "protection_days": 14}),
        (3000, {"r0": 2.5}),
        (5000, {"loss": "infections"}),
        (9000, {"r0": 1.5, "exposed": 5, "infected": 5, "daily_limit": 4000}),
        (4000, {"r0": 1.2, "uncertainty": {"r0": 0.3}}),
    ],
)
def test_the_plan_is_as_good_as_the_best_order_of_the_groups(region, model, doses, keys):
    awards, rollouts = np.full(200, float(doses)), np.arange(40)
    orders = ([[group] for group in order] for order in permutations(model["population"]))
    rules = (region({"kind": "priority", "groups": order}, **keys) for order in orders)
    best = min(loss(rule, awards, keys=rollouts) for rule in rules)
    assert loss(region("mpc", **keys), awards, keys=rollouts) <= 1.002 * best


def test_a_plan_can_change_groups_before_one_is_done(region, model):
    keys, awards = {"r0": 1.25, "exposed": 300, "infected": 300}, np.full(300, 700.0)
    orders = ([[group] for group in order] for order in permutations(model["population"]))
    best = min(loss(region({"kind": "priority", "groups": o}, **keys), awards) for o in orders)
    assert loss(region("mpc", **keys), awards) < 0.995 * best


def test_without_a_plan_or_beyond_it_the_doses_are_still_used(region, play):
    site = region("mpc")
    assert play(site, [5000] * 60)[1] == pytest.approx(play(region(), [5000] * 60)[1], rel=0.01)
    state = site.prepare_steps(site.start(0), np.full((10, 1), 100.0))
    assert play(site, [20_000] * 30, state)[2] == pytest.approx(20_000)


def test_a_plan_counts_no_loss_after_the_site_has_closed(region):
    def first(**site):
        made = region("mpc", site=site, r0=1.2)
        state = made.prepare_steps(made.start(0), np.full((300, 1), 5000.0))
        return [action["group"] for action in made.orders(state, np.ones(1), 0)["actions"]]

    assert (first(), first(end=15)) == (["20-49"], ["70+"])


def quoted(prices, lead=0, stocked=True, floor=0.0, cap=12_000.0, discount=1.0):
    ready = np.full((lead, 1), 1500.0)
    transit = Transit(np.array([lead]), np.zeros(1, int), np.array([stocked]), ready)
    limits = np.full((5, 1), floor), np.full((5, 1), cap)
    per_period = (np.array(prices) * LENGTHS)[:, None]
    return Quote(LENGTHS, per_period, *limits, discount, *transit.sources(LENGTHS)), transit


@pytest.mark.parametrize("solver", ["oldest-first", "proportional", "mpc"])
@pytest.mark.parametrize(
    "terms",
    [
        {"prices": [0.004] * 5},
        {"prices": [0.03, 0.012, 0.003, 0.002, 0.001], "floor": 300.0},
        {"prices": [0.006, 0.002, 0.002, 0.002, 0], "lead": 5, "discount": 0.99},
        {"prices": [0.006, 0.004, 0.003, 0.002, 0.002], "lead": 5, "stocked": False},
    ],
)
def test_answers_to_prices_come_near_a_general_optimisers(region, solver, terms):
    quote, transit = quoted(**terms)
    site = region(solver, {"discount": quote.discount}, protection_days=7)

    def cost(amounts):
        working = transit.working(np.repeat(amounts, LENGTHS)[:, None])[:, 0]
        return loss(site, working, quote.discount) + quote.prices[:, 0] @ amounts

    answer = quote.floor
    for _ in range(3):
        answer = site.answer_prices(site.start(0), quote._replace(start=answer))
        assert ((quote.floor <= answer) & (answer <= quote.cap)).all()
    bounds = np.c_[quote.floor, quote.cap] / 1e3
    best = min(
        minimize(lambda y: cost(1e3 * y), start, bounds=bounds, options={"maxfun": 120}).fun
        for start in (np.full(5, 3.0), answer[:, 0] / 1e3)
    )
    idle = cost(quote.floor[:, 0])
    # Where a step gets the less of two periods, the method slows down once they are equal.
    share = 0.99 if transit.stocked.all() else 0.98
    assert idle - cost(answer[:, 0]) >= share * (idle - best)


@pytest.mark.parametrize("solver", ["oldest-first", "mpc"])
def test_a_region_asks_for_no_more_than_it_can_use(region, solver):
    def asked(price, **keys):
        site, quote = region(solver, **keys), quoted([price] * 5, cap=1e9)[0]
        for _ in range(3):
            quote = quote._replace(start=site.answer_prices(site.start(0), quote))
        return quote.start[:, 0]

    assert asked(0, daily_limit=2000) == pytest.approx([2000] * 5)
    assert asked(0) == pytest.approx([800_000, 0, 0, 0, 0])
    assert 0 < asked(1e-4) @ LENGTHS < 900_000
    assert not asked(1).any()
    assert not asked(1e-4, exposed=0, infected=0).any()


def test_a_stock_is_kept_for_the_region_where_it_saves_most(model):
    def made(**keys):
        sites = [
            {"name": "mild", "model": model | {"r0": 0.8}},
            {"name": "severe", "model": model | {"daily_limit": 3000}},
        ]
        resources = {"doses": {"deliveries": {0: 90_000}, "whole": True}}
        sites = [site | {"uses": "doses"} for site in sites]
        return num_ics.Scenario(steps=150, period=30, horizon=150, resources=resources, sites=sites)

    result = num_ics.run(made(), backend="local", progress=False)
    given = result.counts.query("measure == 'vaccinated' and step == step.max()")
    assert given.set_index("site")["value"].to_dict() == pytest.approx(
        {"mild": 0, "severe": 90_000}
    )
