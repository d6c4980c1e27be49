"""Schedule bids beside optima that were found in other ways."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import num_ics

SCHEDULES = {"bids": "schedule"}


class Pile(num_ics.Simulation):
    """Each crew removes a unit in a step, and what is left is the loss."""

    stochastic, whole = False, True

    def __init__(self, size):
        self.size = size

    def start(self, key):
        return {"size": np.array(float(self.size))}

    def step(self, state, award, key):
        crews = min(award[0], state["size"])
        return num_ics.Step({"size": state["size"] - crews}, state["size"] - crews, [crews])

    def need(self, state):
        return float(state["size"])


def piles(*sites, crews=3, steps=8, resource=None, **keys):
    entries = [
        {"name": name, "uses": "crews", "model": Pile(size), "weight": weight} | dict(*more)
        for name, (size, weight, *more) in zip("abc", sites, strict=False)
    ]
    resources = {"crews": {"supply": crews, "whole": True} | (resource or {})}
    clock = {"steps": steps, "period": 1, "horizon": steps, "market": SCHEDULES}
    return num_ics.Scenario(**clock | {"resources": resources, "sites": entries} | keys)


def test_fires_are_taken_in_turn(run, by_step):
    scenario = piles((9, 4), (7, 1), (7, 2))
    result = run(scenario)
    in_turn = [[3, 3, 3, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 2, 3, 2], [0, 0, 0, 3, 3, 1, 0, 0]]
    assert by_step(result.allocations, "amount") == in_turn
    assert result.loss == 4 * (6 + 3) + 2 * (21 + 4 + 1) + (35 + 5 + 2)
    assert run(scenario.changed({"market.bids": "constant"})).loss > 1.2 * result.loss

    first = result.tables["schedules"].query("step == 0")
    assert first.pivot_table("use", "site", "start").to_numpy().tolist() == in_turn
    prices = result.tables["price_paths"].query("step == 0")["price"]
    assert prices.iloc[0] > prices.iloc[4] > prices.iloc[-1] == 0
    assert set(result.markets["gap_covers"]) == {"offers"}


@pytest.mark.parametrize("seed", range(6))
def test_floors_caps_regions_and_move_costs_give_the_best_of_all_schedules(seed):
    random = np.random.default_rng(seed)
    sizes, weights = random.integers(2, 8, 3).tolist(), random.uniform(1, 4, 3).round(2)
    limits = [{"cap": 2}, {"region": "r"}, {"region": "r", "floor": seed % 2}]
    scenario = piles(
        *zip(sizes, weights.tolist(), limits, strict=True),
        steps=4,
        resource={"move_cost": 1.5},
        regions=[{"name": "r", "cap": 2}],
    )
    awards = [
        (a, b, c)
        for a, b, c in product(range(3), repeat=3)
        if a + b + c <= 3 and b + c <= 2 and c >= seed % 2
    ]
    plans = np.array(list(product(awards, repeat=4)))
    left = np.maximum(sizes - plans.cumsum(axis=1), 0)
    costs = left.sum(axis=1) @ weights + 1.5 * np.diff(plans, axis=1).clip(0).sum(axis=(1, 2))
    plan = num_ics.plan(scenario, progress=False)
    assert plan.markets["utility"].item() == pytest.approx(-costs.min())
    chosen = (plans[:, 0] == plan.allocations["amount"].to_numpy()).all(axis=1)
    assert costs[chosen].min() == pytest.approx(costs.min())


def test_crews_among_growing_fires_come_near_the_integer_optimum(script):
    problem = script("benchmarks/perimeters.py")
    case = problem["instance"](3, 1)
    best = problem["optimum"](*case, 6)
    assert best * 0.9999 <= problem["loss"](*case, 6, "schedule") <= 1.03 * best


def test_with_chance_the_regret_against_dynamic_programming_is_small(script):
    regret = script("benchmarks/turns.py")["regret"]
    assert regret((4, 3, 3), (4, 1, 2), 2, 7, 0.8, 0.2, "schedule", runs=3) < 0.05


def test_a_stock_is_kept_for_the_later_wave(script, run):
    problem = script("benchmarks/waves.py")
    regions = [problem["Region"](*row) for row in problem["REGIONS"][:2]]
    deliveries = {0: 2e5, 1: 1e5}
    none, best = sum(r.deaths([]) for r in regions), problem["optimum"](regions, deliveries)
    sites = [
        {"name": name, "uses": "doses", "cap": region.cap, "model": region}
        for name, region in zip("ab", regions, strict=True)
    ]
    resources = {"doses": {"deliveries": deliveries}}
    clock = {"steps": 30, "period": 1, "horizon": 30, "sampling": {"schedules": 200}}
    result = run(num_ics.Scenario(**clock, resources=resources, sites=sites))
    assert (none - result.loss) / (none - best) > 0.97


@pytest.mark.parametrize("count", [5, 300])
def test_a_stock_among_sites_with_optimisers_matches_one_linear_program(count):
    """With 300 sites, they answer in blocks."""
    random, steps = np.random.default_rng(count), 5
    demand, weights = random.uniform(0, 10, (count, steps)), random.uniform(1, 3, count)
    arriving = count * np.array([6.0, 0, 5, 0, 1])
    so_far = np.tile(np.tril(np.ones((steps, steps))), count)
    bounds = np.c_[0 * demand.ravel(), demand.ravel()]
    saved = -linprog(-np.repeat(weights, steps), so_far, arriving.cumsum(), bounds=bounds).fun
    sites = [
        {"name": f"s{n}", "uses": "kits", "weight": w, "model": {"kind": "demand", "demand": d}}
        for n, (w, d) in enumerate(zip(weights.tolist(), demand.tolist(), strict=True))
    ]
    resources = {"kits": {"deliveries": dict(enumerate(arriving.tolist()))}}
    scenario = num_ics.Scenario(steps=5, period=1, horizon=5, resources=resources, sites=sites)
    plan, best = num_ics.plan(scenario, progress=False), saved - weights @ demand.sum(axis=1)
    utility, gap = plan.markets[["utility", "gap"]].iloc[0]
    assert best * (1 + 1e-3) <= utility <= best * (1 - 1e-9)
    assert gap <= 1e-3 * -best
    used = plan.tables["schedules"].groupby("start")["use"].sum()
    assert (used.cumsum() <= arriving.cumsum() * (1 + 1e-9)).all()


class Repair(num_ics.Simulation):
    """Needs all of its resources together."""

    stochastic = False

    def __init__(self, size, needs):
        self.size, self.needs = size, np.array(needs)

    def start(self, key):
        return {}

    def step(self, state, award, key):
        return num_ics.Step(state, self.loss(award), award)

    def loss(self, award):
        return self.size / np.prod((1 + award) ** self.needs, axis=-1)

    def need(self, state):
        return self.size


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_four_resources_at_two_sites_are_shared_as_by_brute_force(run, bids):
    one, other = Repair(90, [0.5, 0.2, 0.1, 0.4]), Repair(50, [0.1, 0.6, 0.3, 0.3])
    supplies = dict(zip("wxyz", [6, 5, 4, 7], strict=True))
    bundles = np.array(list(product(*(range(n + 1) for n in supplies.values()))))
    best = (one.loss(bundles) + other.loss([*supplies.values()] - bundles)).min()
    scenario = num_ics.Scenario(
        **{"steps": 2, "period": 1, "horizon": 2, "market": {"bids": bids}},
        resources={name: {"supply": n, "whole": True} for name, n in supplies.items()},
        sites=[{"name": n, "uses": [*supplies], "model": m} for n, m in (("a", one), ("b", other))],
    )
    assert 2 * best * (1 - 1e-9) <= run(scenario).loss <= 2 * best * 1.01


def test_a_site_whose_look_ahead_fails_keeps_the_rest_of_its_plan(run, by_step):
    class Fragile(Pile):
        def forecast_schedules(self, state, *arguments):
            if state["size"] < self.size:
                raise RuntimeError("the model is down")
            return super().forecast_schedules(state, *arguments)

    scenario = piles((9, 4), (3, 1), steps=4, faults={"on_failure": "stale", "retries": 0})
    result = run(scenario.changed({"sites.a.model": Fragile(9)}))
    assert by_step(result.allocations, "amount") == [[3, 3, 3, 0], [0, 0, 0, 3]]
    assert result.notes.query("kind == 'stale'")["step"].tolist() == [1, 2, 3]


def test_a_solver_hears_its_plan_before_it_acts(run):
    class Listening(Pile):
        def prepare_steps(self, state, expected):
            return state | {"to come": expected[:3].sum()}

        def step(self, state, award, key):
            after, *rest = super().step(state, award, key)
            return num_ics.Step(state | after, *rest)

        def counts(self, state):
            return {"to come": state["to come"]}

    result = run(piles((6, 4), (20, 1), steps=4).changed({"sites.b.model": Listening(20)}))
    assert result.counts.query("measure == 'to come'")["value"].tolist()[:2] == [3, 6]


def test_a_long_horizon_has_coarser_periods_further_ahead(wards):
    plan = num_ics.plan(wards([2] * 200, [3] * 200, beds={"deliveries": {0: 50}}), progress=False)
    periods = plan.tables["price_paths"]
    assert len(periods) <= 64
    assert periods["start"].tolist()[:16] == list(range(16))
    assert [*periods["start"][1:], 200] == periods["end"].tolist()
    assert plan.markets["utility"].item() == pytest.approx(50 - 1000)


@pytest.mark.parametrize("example", ["demo", "four-fires", "forest", "seven-people"])
def test_every_built_in_kind_bids_schedules(example):
    scenario = num_ics.load(example)
    quick = {"sampling.rollouts": 4, "sampling.schedules": 10, "horizon": 2 * scenario.period}
    plan = num_ics.plan(scenario.changed({"market.bids": "schedule"} | quick), progress=False)
    awarded = plan.allocations.groupby("resource")["amount"].sum()
    assert (awarded <= plan.prices.set_index("resource")["supply"][awarded.index]).all()
    assert plan.explanations["gain"].max() > 0


def test_a_table_of_losses_bids_schedules_as_it_bids_curves(run):
    def site(name, losses):
        model = {"kind": "table", "amounts": [0, 1, 2, 3], "utility": [-loss for loss in losses]}
        return {"name": name, "uses": "crews", "model": model}

    sites = [site("a", [100, 95, 90, 10]), site("b", [60, 30, 20, 15])]
    resources = {"crews": {"supply": 4, "whole": True}}
    scenario = num_ics.Scenario(steps=2, period=1, horizon=2, resources=resources, sites=sites)
    result = run(scenario.changed({"market.bids": "schedule"}))
    assert result.allocations["amount"].tolist() == [3, 1, 3, 1]
    assert result.loss == pytest.approx(run(scenario).loss)


@pytest.mark.parametrize("kits", [5, 35, 59])
def test_an_odd_stock_is_kept_for_the_site_where_it_saves_most(kits, run):
    """The best mixture has half a kit in each step, and rounded up it would pass the stock."""
    wants = {"now": ([30, 30, 0, 0], 1), "later": ([0, 0, 30, 30], 3)}
    sites = [
        {"name": name, "uses": "kits", "weight": w, "model": {"kind": "demand", "demand": demand}}
        for name, (demand, w) in wants.items()
    ]
    resources = {"kits": {"deliveries": {0: kits}, "whole": True}}
    scenario = num_ics.Scenario(steps=4, period=1, horizon=4, resources=resources, sites=sites)
    assert run(scenario).loss == 60 + 3 * (60 - kits)


def test_a_unit_that_rounding_saves_in_one_step_is_planned_for_a_later_one(wards, run):
    """Seven beds are left for a, which the best mixture gives as 3.5 in each of the last steps."""
    sites = {"demand": [14, 0, 7, 7], "weight": 2}, {"demand": [11, 7, 13, 2], "weight": 3}
    beds = {"deliveries": {0: 15, 2: 22}, "whole": True}
    result = run(wards(*sites, [7, 3, 12, 0], beds=beds))
    assert result.loss == 2 * (28 - 7) + 3 * (33 - 30) + 22
