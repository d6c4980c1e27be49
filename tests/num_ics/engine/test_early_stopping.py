import json
import re
import time
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy.optimize import linprog

import num_ics
from num_ics.engine import checkpoint
from num_ics.engine.allocators.alternatives import Margin, _steps
from sites.bidding.doubt import at_stake
from sites.bidding.estimate import UtilityEstimate, fit_together
from sites.bidding.sampling import Sampler
from sites.bidding.schedules.race import Race, paired_means
from sites.keys import uniform


@dataclass
class Noisy(num_ics.Simulation):
    """Loses size / (1 + y) in a step, times a factor of mean 1. y is the least of its amounts."""

    size: float
    noise: float = 0.1
    stops_sampling_early: bool = False
    _rollouts: list = field(default_factory=list)

    def start(self, key):
        return {}

    def need(self, state):
        return 1.0

    def loss(self, amount, draw):
        return self.size / (1 + amount) * (1 + self.noise * (2 * draw - 1))

    def step(self, state, award, key):
        return num_ics.Step(state, self.loss(award.min(), uniform(key, 0)), award)

    def forecast_schedules(self, state, schedules, keys, discount):
        self._rollouts.append(len(schedules) * len(keys))
        return super().forecast_schedules(state, schedules, keys, discount)


class Escaping(Noisy):
    """Loses 10 whatever it has, but once in 16 times another `size` unless it has two units."""

    def loss(self, amount, draw):
        return 10 + self.size * (draw < 1 / 16 and amount < 2)


def scenario(*models, supply=4, stop=None, whole=True, uses=("crews",), **keys):
    return {
        "steps": 1,
        "period": 1,
        "horizon": 1,
        "resources": {name: {"supply": supply, "whole": whole} for name in uses},
        "sites": [{"name": f"s{n}", "uses": uses, "model": m} for n, m in enumerate(models)],
        "sampling": {"stop": stop} if stop else {},
    } | keys


def planned(keys, seed=None):
    """A run of one period, and the rollouts that it took."""
    models = [site["model"] for site in keys["sites"]]
    for model in models:
        model._rollouts.clear()
    plan = num_ics.run(keys, seed=seed, backend="local", progress=False)
    return plan, sum(sum(model._rollouts) for model in models)


def awards(plan):
    return plan.allocations["amount"].tolist()


def stop_after_a_period(monkeypatch, run):
    def interrupt(*given):
        save(*given)
        raise KeyboardInterrupt

    save = checkpoint.save
    monkeypatch.setattr("num_ics.report.page.write_report", lambda *_: None)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "save", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run()


def test_the_stake_is_the_expected_gain_from_switching():
    advantages, spreads = np.array([0, -1, -3, -1, -np.inf]), np.array([2, 2, 1, 0, 0.0])
    draws = np.random.default_rng(0).standard_normal((400_000, 1))
    simulated = np.maximum(advantages + spreads * draws, 0).mean(axis=0)
    assert at_stake(advantages, spreads) == pytest.approx(simulated, abs=0.005)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"market": {"bids": "schedule"}, "horizon": 3},
        {"uses": ("crews", "pumps")},
        {"sampling": {"refinements": 0}},
        {"sampling": {"refinements": 2}},
    ],
    ids=str,
)
def test_a_clear_award_takes_under_half_the_rollouts(keys):
    def plan(stop):
        own = keys | {"sampling": keys.get("sampling", {}) | {"stop": stop}}
        return planned(scenario(Noisy(100), Noisy(25), **own))

    (early, few), (full, many) = plan("early"), plan("never")
    assert set(awards(early)[: len(awards(early)) // 2]) == {3}  # 100/4 + 25/2 is the least
    assert awards(early) == awards(full)
    assert few < many / 2


@pytest.mark.parametrize("free", [0, 1.5, np.inf])
def test_what_the_other_sites_gain_is_the_optimum_of_a_linear_program(free):
    random = np.random.default_rng(0)
    units, gains = random.uniform(-1, 3, (5, 4)), random.normal(0, 1, (5, 4))
    units[1, 0], units[4] = units[1, 1], -1  # an amount twice, and a site with none this way
    margin = Margin({site: _steps(units[site], gains[site]) for site in range(5)})
    for site in range(5):
        owners, columns = np.nonzero((units > 0) & (np.arange(5) != site)[:, None])
        one_each = np.column_stack([owners == np.arange(5)[:, None], np.zeros(5)])
        total, costs = [[*units[owners, columns], 1]], [*-gains[owners, columns], 0]
        bounds = [(0, 1)] * len(owners) + [(0, free)]
        moved = np.linspace(0, 4, 6)
        best = [-linprog(costs, one_each, np.ones(5), total, [x], bounds).fun for x in moved]
        assert margin.without(site, moved, free) == pytest.approx(best)


def test_a_fit_does_not_depend_on_the_sites_beside_it():
    random, waiting = np.random.default_rng(0), []
    for size in random.integers(2, 14, 40):
        amounts = random.uniform(0.1, 3, (size, 1)).cumsum(axis=0)
        means = random.choice([9 / (1 + amounts), 9.0 * (amounts < 5)])
        losses = means + random.normal(0, random.choice([0, 0.1, 3]), (size, 8))
        waiting.append(Sampler(lambda *_, rows=losses: rows, 64, 2.0, early=True).survey(amounts))
    together = fit_together(waiting)
    assert {each.concave for each in together} == {True, False}
    for own, alone in zip(together, (UtilityEstimate.of(*each) for each in waiting), strict=True):
        assert own.fitted.tolist() == alone.fitted.tolist()
        assert (own.concave, own.chance) == (alone.concave, alone.chance)


def test_a_race_spends_its_rollouts_on_the_contenders():
    random = np.random.default_rng(0)
    losses = np.array([[90], [50], [50.1], [70]]) + random.normal(0, 2, (4, 32))
    losses += random.normal(0, 5, 32)  # the luck that all share
    race, schedules = Race.begun(losses[0], 8), np.arange(4.0)
    race = race.entered(losses[1:, : race.first])
    while (
        (wanted := race.wanted(-paired_means(race.losses, schedules), 0.01)) > race.counts
    ).any():
        for row in np.flatnonzero(wanted > race.counts):
            race = race.extended([row], [losses[row, race.counts[row] : wanted[row]]])
    assert race.counts.tolist() == [32, 32, 32, 8]
    assert paired_means(race.losses, schedules) == pytest.approx(losses.mean(axis=1), abs=2)


def test_a_schedule_that_changes_nothing_gains_nothing_by_the_luck_of_its_rollouts():
    floor = np.linspace(10, 20, 32)[np.random.default_rng(0).permutation(32)]
    race = Race(8, 32, (floor, floor / 2, floor[:8]))
    assert paired_means(race.losses, np.arange(3.0)) == pytest.approx([15, 7.5, 15])


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 1])
def test_a_schedule_takes_only_its_share_of_a_free_fires_luck(share):
    free = np.random.default_rng(0).lognormal(6, 1, 32)
    means = paired_means([free, share * free[:4]], np.arange(2.0))
    assert means == pytest.approx([free.mean(), share * free.mean()])


def test_finalists_that_hold_a_fire_lose_nothing_however_few_their_rollouts():
    class Fire(num_ics.Simulation):
        whole = True

        def start(self, key):
            return {"alight": np.array(1)}

        def step(self, state, award, key):
            alight = int(state["alight"]) * (award[0] < 1)
            loss = alight * np.random.default_rng(key).lognormal(5, 1)
            return num_ics.Step({"alight": np.array(alight)}, loss, award)

        def need(self, state):
            return float(state["alight"])

    for seed in range(6):
        scenario = num_ics.Scenario(
            **{"steps": 4, "period": 2, "horizon": 4, "seed": seed, "market": {"bids": "schedule"}},
            sampling={"stop": "early", "rollouts": 16},
            resources={"crews": {"supply": 4, "whole": True}},
            sites=[{"name": "fire", "uses": "crews", "model": Fire()}],
        )
        assert num_ics.plan(scenario, progress=False).utility == pytest.approx(0, abs=1e-9)


def test_noisy_schedules_that_cannot_win_get_few_rollouts():
    def plan(stop, seed):
        keys = {"market": {"bids": "schedule"}, "horizon": 3}
        return planned(scenario(Noisy(100, 1), Noisy(25, 1), stop=stop, **keys), seed)

    for seed in range(3):
        (early, few), (full, many) = plan("early", seed), plan("never", seed)
        assert awards(early) == awards(full) == [3, 1]
        assert few < many / 2


def test_schedules_find_a_rare_escape_that_the_floor_does_not_show():
    class Holding(Noisy):
        def loss(self, amount, draw):  # it always escapes with nothing, and seldom with one unit
            return 10 + self.size * (amount < 1 or (amount < 2 and draw < 1 / 16))

    def held(stop):
        rules = {"market": {"bids": "schedule"}, "horizon": 2}
        keys = scenario(Holding(2000), Noisy(20), supply=2, stop=stop, **rules)
        return sum(awards(planned(keys, seed)[0])[0] == 2 for seed in range(8))

    assert held("early") >= held("never") >= 7


def test_a_site_with_nothing_to_lose_takes_no_more_rollouts_than_in_full():
    def taken(stop):
        return planned(scenario(Noisy(0), stop=stop, market={"bids": "schedule"}))[1]

    assert taken("early") == taken("never")


def test_a_divisible_resource_is_shared_within_the_tolerance():
    best = 100 / 4 + 25 / 2  # with 1 + y in proportion to √size
    for seed in range(3):
        plan, _ = planned(scenario(Noisy(100), Noisy(25), whole=False, stop="early"), seed)
        assert (np.array([100, 25]) / (1 + np.array(awards(plan)))).sum() < 1.01 * best


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_a_close_call_gets_more_rollouts_than_a_clear_one(bids):
    def most(size):
        models = Noisy(100, noise=1), Noisy(size, noise=1)
        keys = scenario(*models, supply=1, stop="early", market={"bids": bids})
        return sum(planned(keys, seed)[1] for seed in range(4))

    assert most(100) > most(5) + 4 * 64  # in each run, a whole pass of one amount more


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_a_close_call_between_trifles_is_let_go_after_a_large_award(tmp_path, monkeypatch, bids):
    def later(size, out=None, **options):
        models = Noisy(size, 0), Noisy(1, 1), Noisy(1, 1)
        keys = scenario(*models, supply=1, stop="early", steps=2, market={"bids": bids})
        keys["sites"][0]["end"] = keys["sites"][1]["start"] = keys["sites"][2]["start"] = 1
        num_ics.run(keys, out, backend="local", progress=False, **options)
        return sum(models[1]._rollouts + models[2]._rollouts)

    assert later(1000) < later(0.001)
    stop_after_a_period(monkeypatch, lambda: later(1000, tmp_path))
    assert later(1000, tmp_path, resume=True) == later(1000)


def test_a_site_without_rivals_takes_only_the_first_rollouts():
    plan, _ = planned(scenario(Noisy(100), stop="early"))
    assert awards(plan) == [4]
    assert set(plan.samples["rollouts"]) == {8}


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_a_rare_escape_is_found_as_often_as_by_full_sampling(bids):
    def held(**sampling):  # two units save 2000/16 there, and 13 at the other site
        models, rules = (Escaping(2000), Noisy(20)), {"bids": bids}
        keys = scenario(*models, supply=2, market=rules, sampling=sampling)
        return sum(awards(planned(keys, seed)[0])[0] == 2 for seed in range(12))

    assert held(stop="early") >= held(stop="never") >= 10
    assert held(stop="never", rollouts=4) <= 7


def test_only_sites_that_ask_for_it_stop_early_by_default():
    def counts(**keys):
        models = Noisy(100, stops_sampling_early=True), Noisy(25)
        samples = planned(scenario(*models, **keys))[0].samples
        return samples.groupby("site")["rollouts"].min().tolist()

    assert counts() == [8, 64]
    assert counts(stop="early") == [8, 8]
    assert counts(stop="never") == counts(market={"method": "subgradient"}) == [64, 64]


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_full_sampling_gives_a_slow_site_the_numbers_of_any_other(bids):
    slow, usual = (
        planned(scenario(Noisy(9, 1, asks), Noisy(7), stop="never", market={"bids": bids}))[0]
        for asks in (True, False)
    )
    assert slow.explanations.equals(usual.explanations)
    assert slow.samples.equals(usual.samples)


def test_floors_and_regions_hold():
    keys = scenario(Noisy(400), Noisy(25), Noisy(1), supply=6, stop="early")
    keys["regions"] = [{"name": "north", "cap": 2}]
    keys["sites"][0]["region"], keys["sites"][2]["floor"] = "north", 1
    keys["resources"]["crews"]["move_cost"] = 0.01
    assert awards(planned(keys)[0]) == [2, 3, 1]


def test_an_allocator_of_ones_own_sees_full_samples():
    seen = []

    def look(situation):
        seen.extend(situation.samples()["rollouts"])
        return {}

    num_ics.run(scenario(Noisy(9), stop="early"), allocator=look, backend="local", progress=False)
    assert set(seen) == {64}


def test_a_site_that_fails_on_the_way_bids_what_it_has():
    class Failing(Noisy):
        def forecast_schedules(self, state, schedules, keys, discount):
            if self._rollouts:
                raise RuntimeError("no more")
            return super().forecast_schedules(state, schedules, keys, discount)

    keys = scenario(Failing(100), Noisy(25), stop="early", faults={"on_failure": "stale"})
    assert awards(planned(keys)[0]) == [3, 1]


@pytest.mark.parametrize("begun", ["before the key", "early"])
def test_stored_work_goes_on_as_it_was_begun(tmp_path, monkeypatch, begun):
    def run(out=None, stop=None, **options):
        models = Noisy(100, 1, stops_sampling_early=True), Noisy(90, 1)
        keys = scenario(*models, steps=3, stop=stop)
        return num_ics.run(keys, out, backend="local", progress=False, **options)

    stop = None if begun == "early" else "never"
    stop_after_a_period(monkeypatch, lambda: run(tmp_path, stop))
    if stop:
        record = json.loads((tmp_path / "result.json").read_text())
        del record["scenario"]["sampling"]["stop"], record["scenario"]["sampling"]["tolerance"]
        (tmp_path / "result.json").write_text(json.dumps(record))
        with pytest.raises(num_ics.InputError, match="stop` was 'never'"):
            run(tmp_path, "early", resume=True)
    for _ in range(2):
        assert run(tmp_path, resume=True).samples.equals(run(stop=stop).samples)


def test_a_log_shows_the_rollouts_of_a_slow_site(monkeypatch, capsys):
    class Slow(Noisy):
        def forecast_schedules(self, *given):
            time.sleep(0.05)
            return super().forecast_schedules(*given)

    monkeypatch.setattr("num_ics.api.progress._LOG_EVERY", 0.005)
    num_ics.plan(scenario(Slow(9, stops_sampling_early=True)))
    done = re.findall(r"Looking ahead: 0/1; Rollouts at s0: (\d+)/48", capsys.readouterr().err)
    assert len(set(done)) > 1
