import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from sites.hazards.epidemic.evaluation import evaluate
from sites.hazards.epidemic.exposure import Exposure, survey
from sites.hazards.epidemic.model import INFECTED, SUSCEPTIBLE, VACCINATED, arrange
from sites.hazards.epidemic.network import FORMAT, SHIPPED
from sites.hazards.epidemic.settings import AGES, Epidemic
from sites.learning.weights import read_record

GIVERS = ["risk", "ppo", "oldest-first", "random"]


def ordered(site, state, doses, key=0, field="person"):
    return [action[field] for action in site.orders(state, np.array([doses]), key)["actions"]]


@pytest.mark.parametrize("solver", GIVERS)
@pytest.mark.parametrize(("award", "doses"), [(0, 0), (0.9, 0), (3 - 1e-12, 3), (1e12, 95)])
def test_orders_are_what_the_step_does(build, solver, award, doses):
    site = build(solver)
    state = site.start(1)
    after, _, spent = site.step(state, np.array([award]), 7)
    chosen = sorted(map(int, ordered(site, state, award, 7)))
    assert chosen == np.flatnonzero(after["status"] == VACCINATED).tolist()
    assert len(chosen) == spent[0] == doses
    assert (state["status"][chosen] == SUSCEPTIBLE).all()


def test_none_gives_no_dose(build):
    site = build("none")
    assert ordered(site, site.start(1), 50) == []


def test_oldest_first_goes_by_age_whatever_the_chances_of_death(build):
    site = build("oldest-first", infected=0, death={"teen": 0.5})
    groups = ordered(site, site.start(1), 100, field="group")
    assert groups == ["elderly"] * 30 + ["adult"] * 50 + ["teen"] * 20


def test_oldest_first_takes_the_frailest_of_other_groups_for_the_oldest(build):
    site = build(
        "oldest-first",
        contacts=[["a", "b"], ["b", "c"]],
        people={"a": "Nurse", "c": "patient"},
        death={"nurse": 0.001, "Patient": 0.2},
        infected=0,
    )
    assert ordered(site, site.start(0), 3) == ["c", "b", "a"]


def test_the_lottery_is_fair(build):
    site = build("random", population={"teen": 1, "adult": 4, "elderly": 1}, infected=[2])
    winners = [int(ordered(site, site.start(0), 1, key)[0]) for key in range(2000)]
    assert np.bincount(winners) / 2000 == pytest.approx([0.2, 0.2, 0, 0.2, 0.2, 0.2], abs=0.03)


def test_risk_ranks_by_its_formula_in_dense_matrices(build):
    site = build("risk", population={"teen": 10, "adult": 200, "elderly": 90}, infected=3)
    town, state = site.town, site.start(4)
    for t in range(8):
        state = site.step(state, np.ones(1), t).state
    hazard = np.zeros((300, 300))
    hazard[np.repeat(np.arange(300), np.diff(town.starts)), town.neighbour] = town.hazard
    ill, well = state["status"] == INFECTED, state["status"] == SUSCEPTIBLE
    steps, fatality = town.remaining[town.group, state["days"]], town.fatality[town.group, 0]
    direct = well * (1 - np.exp(-hazard @ (ill * steps)))
    passing = 1 - 1 / (1 + hazard * steps[:, None])  # from row to column
    reach = well * (1 - (1 - direct) * np.prod(1 - direct[:, None] * passing, axis=0))
    stake = fatality + passing @ (well * (1 - direct) * fatality)

    exposure = Exposure.blank(300)
    count = survey(town, arrange(town, **state), exposure)
    people = exposure.people[:count]
    assert sorted(people) == np.flatnonzero(reach).tolist()
    assert 20 < count < well.sum()
    assert exposure.reach[:count] == pytest.approx(reach[people])
    assert exposure.stake[:count] == pytest.approx(stake[people])
    chosen = list(map(int, ordered(site, state, 20)))
    risk = (direct + reach) * (fatality + stake)
    assert risk[chosen] == pytest.approx(np.sort(risk)[::-1][:20])


@pytest.mark.parametrize(
    ("sizes", "degree", "untreated"),
    [((20, 50, 30), 8.24, 19.0), ((30, 60, 10), 7.48, 10.6)],
)
def test_the_policies_rank_as_documented(sizes, degree, untreated):
    model = Epidemic(population=dict(zip(AGES, sizes, strict=True)), mean_degree=degree, infected=5)
    table = evaluate(model, {"ppo": FORMAT.load(SHIPPED)}, 1, 1000, lambda *_: None, doses=[1])
    deaths = table.set_index("solver")["loss_mean"]
    assert deaths["none"] == pytest.approx(untreated, rel=0.06)
    assert deaths["random"] / deaths["none"] == pytest.approx(0.6, abs=0.04)
    assert deaths["oldest-first"] / deaths["none"] == pytest.approx(0.455, abs=0.04)
    assert deaths["risk"] / deaths["none"] < 0.4
    assert deaths["ppo"] < 0.85 * deaths["oldest-first"]
    assert table.set_index("solver").loc["risk", "difference_high"] > 0  # ppo is not shown worse


def test_the_shipped_policy_serves_a_town_thirty_times_as_large(build):
    table = {"population": {"teen": 600, "adult": 1800, "elderly": 600}, "school_size": 25}
    deaths = {}
    for solver in ("ppo", "oldest-first"):
        site = build(solver, infected=100, **table)
        deaths[solver] = site.forecast(site.start(1), np.array([[25]]), np.arange(10), 50, 1).mean()
    assert deaths["ppo"] < 0.85 * deaths["oldest-first"]


def test_the_shipped_policy_is_small_and_says_how_it_was_made():
    assert SHIPPED.stat().st_size < 1_000_000
    assert read_record(SHIPPED)["command"].startswith("num-ics train five-towns --site town-1")


def test_weights_travel_with_the_site(build, tmp_path):
    opposite = FORMAT.load(SHIPPED)
    opposite["actor.output.weight"] *= -1
    FORMAT.save(tmp_path / "own", opposite, seed=0, steps=0)
    own, shipped = build("ppo", weights=tmp_path / "own"), build("ppo")
    (tmp_path / "own").unlink()
    assert not {*ordered(own, own.start(1), 5)} & {*ordered(shipped, own.start(1), 5)}


def test_acting_needs_neither_torch_nor_mesa():
    script = """
import sys, numpy
from sites.hazards.epidemic.settings import Epidemic, Ppo
assert "numba" not in sys.modules
from sites.hazards.registry import SiteContext, build
site = build(Epidemic(population={"adult": 30}), Ppo(), SiteContext(1))
assert site.step(site.start(1), numpy.ones(1), 1).spent == 1
assert not {"torch", "mesa"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_large_outbreak_is_surveyed_as_sparse_matrices_have_it(build):
    site = build("risk", population={"adult": 4000, "elderly": 2000}, infected=600)
    town, state = site.town, site.start(1)
    hazard = sparse.csr_array((town.hazard, town.neighbour, town.starts))
    ill, well = state["status"] == INFECTED, state["status"] == SUSCEPTIBLE
    steps, fatality = town.remaining[town.group, 0], town.fatality[town.group, 0]
    direct = well * -np.expm1(-hazard @ (ill * steps))
    passing = hazard.multiply(steps[:, None]).tocsr()  # from row to column
    passing.data /= 1 + passing.data
    reach = well * (1 - (1 - direct) * np.exp((-passing.multiply(direct[:, None])).log1p().sum(0)))
    stake = fatality + passing @ (well * (1 - direct) * fatality)

    exposure, outbreak = Exposure.blank(6000), arrange(town, **state)
    assert np.count_nonzero(direct) > 2048  # so they are visited in the order of their numbers
    for _ in range(2):  # the second survey must find the working space clean
        people = exposure.people[: survey(town, outbreak, exposure)]
        assert sorted(people) == np.flatnonzero(reach).tolist()
        assert exposure.reach[: len(people)] == pytest.approx(reach[people])
        assert exposure.stake[: len(people)] == pytest.approx(stake[people])
