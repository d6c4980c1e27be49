import random
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import num_ics
from coordinator.errors import InputError
from num_ics.api import check
from num_ics.engine import checkpoint
from num_ics.results.provenance import describe
from sites.adapters.starsim_chance import redraw_courses, reseed

ss = pytest.importorskip("starsim", reason="needs the `starsim` extra")

KEYS = np.array([11, 12, 13])


def days(mean):
    return ss.lognorm_ex(mean=ss.days(mean), std=ss.days(mean / 2))


def model(disease=None, people=200, length=12, **more):
    disease = disease or ss.SIR(beta=ss.perday(0.1), init_prev=0.2, dur_inf=days(3), p_death=0.5)
    timing = {"start": "2027-01-01", "dur": ss.days(length), "dt": ss.days(1), "verbose": 0}
    return ss.Sim(n_agents=people, diseases=disease, networks=ss.RandomNet(), **timing, **more)


def vaccinate(sim, doses):
    disease = sim.diseases[0]
    chosen = ss.uids(np.random.permutation(disease.susceptible.uids)[:doses])  # noqa: NPY002
    disease.susceptible[chosen] = False
    return len(chosen)


def site(sim=None, **changes):
    parts = {
        "act": vaccinate,
        "loss": lambda sim: sim.results.new_deaths.sum(),
        "need": lambda sim: sim.diseases[0].infected.count(),
        "pending": lambda sim: sim.diseases[0].ti_dead.notnan.count(),
    }
    return num_ics.StarsimSite(model() if sim is None else sim, **parts | changes)


def after(town, awards):
    state = town.start(1)
    for key, award in enumerate(awards):
        state = town.step(state, np.array([award], float), key).state
    return state


def scenario(*models, bids="constant"):
    return num_ics.Scenario(
        steps=4,
        period=2,
        horizon=4,
        market={"bids": bids},
        sampling={"amounts": 3, "rollouts": 2, "refinements": 0},
        resources={"doses": {"supply": 30, "whole": True}},
        sites=[{"name": f"s{n}", "uses": "doses", "model": m} for n, m in enumerate(models)],
    )


def test_it_keeps_the_contract(monkeypatch):
    monkeypatch.setattr(check, "_KEYS", check._KEYS[:8])  # each costs a dozen copies
    num_ics.check_simulation(site(model(length=3)))


def test_the_ground_follows_the_law_of_the_simulation_run_by_itself():
    sim = model(people=20_000, length=5)
    state = after(site(sim), [0] * 6)
    sim.run()
    expected = sim.results.cum_deaths[-1], sim.results.sir.n_infected[-1]
    assert state["figures"][:2] == pytest.approx(expected, rel=0.04)


def test_a_rollout_from_the_start_equals_stepping(one_by_one):
    town, schedules = site(), np.array([[[9], [0], [5], [5]], [[9], [0], [0], [500]]], float)
    given = town.start(1), schedules, KEYS[:2], 0.9
    forecast = town.forecast_schedules(*given)
    np.testing.assert_allclose(
        np.hstack([*map(np.ravel, forecast)]), np.hstack([*map(np.ravel, one_by_one(town, *given))])
    )
    assert (forecast.pending[1] < forecast.pending[0]).all()
    assert (forecast.spent[1, :, 3] < 200).all()


def test_look_ahead_knows_neither_the_grounds_streams_nor_its_cases_fates():
    sir = ss.SIR(beta=0, init_prev=1.0, dur_inf=days(6), p_death=0.5)
    idle = np.zeros((1, 1))
    blind, seeing = site(model(sir)), site(model(sir), redraw=lambda sim: None)
    spread = [np.ptp(s.forecast(after(s, [0, 0]), idle, KEYS, 3, 1.0)) for s in (blind, seeing)]
    assert spread[0] > 0 == spread[1]

    town = site(redraw=lambda sim: None)
    assert len({*town.forecast(after(town, [0]), idle, KEYS, 3, 1.0)[0]}) == 3


def test_look_ahead_leaves_the_ground_and_the_callers_generators_alone():
    town, given = site(sim := model()), (np.array([3.0]), 9)
    state = after(town, [2, 2])
    before = describe([np.random.get_state(), random.getstate()])  # noqa: NPY002
    town.forecast(state, np.array([[50.0]]), KEYS, 3, 1.0)
    np.testing.assert_equal(town.step(state, *given), site().step(state, *given))
    assert describe([np.random.get_state(), random.getstate()]) == before  # noqa: NPY002
    assert not sim.initialized


@pytest.mark.parametrize("kind", ["SIR", "SEIR", "SIS"])
def test_redrawn_courses_have_the_law_of_the_real_ones_and_tell_nothing_of_them(kind):
    more = {"SIR": {"p_death": 0.3}, "SEIR": {"p_death": 0.3, "dur_exp": days(3)}}.get(kind, {})
    disease = getattr(ss, kind)(beta=ss.perday(0.03), init_prev=0.3, dur_inf=days(4), **more)
    sim = model(disease, people=8000).init()
    for _ in range(5):
        sim.run_one_step()
    disease, cases = sim.diseases[0], sim.diseases[0].infected.uids

    def fates():
        deaths = disease.ti_dead[cases] if more else np.full(len(cases), np.nan)
        return np.fmin(deaths, disease.ti_recovered[cases]), np.isfinite(deaths)

    ends, dies = fates()
    reseed(sim, 7)
    redraw_courses(sim)
    new_ends, now_dies = fates()
    assert stats.ks_2samp(ends, new_ends).pvalue > 0.01
    assert (ends != new_ends).mean() > 0.999
    if more:
        assert now_dies[dies].mean() == pytest.approx(0.3, abs=0.05)


class Lingering(ss.SIR):
    def set_progression(self, uids):
        self.ti_recovered[uids] = self.ti + 9


class Gusts(ss.Analyzer):
    """Draws from a generator of its own, and from the global ones."""

    def __init__(self):
        super().__init__()
        self.rng, self.totals = np.random.default_rng(0), np.zeros(3)

    def step(self):
        self.totals += self.rng.random(), np.random.random(), random.random()  # noqa: NPY002


def test_a_course_that_cannot_be_redrawn_is_pointed_out(caplog):
    site()
    site(model(Lingering()), redraw=lambda sim: None)
    assert not caplog.text
    site(model(Lingering()))
    assert 'the disease "lingering"' in caplog.text


@pytest.mark.parametrize("source", range(3))
def test_other_generators_follow_the_key_too(source):
    town = site(lambda: model(analyzers=Gusts()), loss=lambda sim: sim.analyzers[0].totals[source])
    losses = [
        town.step(town.start(1), np.array([n]), key).loss for n, key in ((0, 1), (9, 1), (0, 2))
    ]
    assert losses[0] == losses[1] != losses[2]


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_a_run_resumes_from_plain_arrays_with_the_same_numbers(bids, tmp_path, monkeypatch):
    def towns(**more):
        return scenario(site(model(length=6, **more)), bids=bids)

    whole = num_ics.run(towns(), backend="local")
    assert whole.allocations["amount"].iloc[0] > 0
    save = checkpoint.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "save", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            num_ics.run(towns(), tmp_path, backend="local")
    with np.load(tmp_path / "checkpoint.npz", allow_pickle=False) as stored:
        assert len(stored["state/0/keys"]) == 3
    with pytest.raises(InputError, match="n_agents"):
        num_ics.run(towns(people=201), tmp_path, backend="local", resume=True)
    assert num_ics.run(towns(), tmp_path, backend="local", resume=True).to_dict() == whole.to_dict()


def test_ray_gives_the_local_numbers():
    seir = ss.SEIR(
        beta=ss.perday(0.2), init_prev=0.2, dur_exp=days(1), dur_inf=days(2), p_death=0.5
    )
    towns = scenario(site(model(seir, length=6)), site(model(length=6)))
    assert (
        num_ics.run(towns, backend="ray").to_dict() == num_ics.run(towns, backend="local").to_dict()
    )


def test_the_end_of_the_simulation_ends_look_ahead_but_not_a_run_in_silence():
    town = site(model(length=2), pending=None)
    short, long = (town.forecast(town.start(1), np.ones((1, 1)), KEYS[:1], n, 1.0) for n in (3, 9))
    assert short == long > 0
    with pytest.raises(InputError, match=r"ends after 3 steps.*`dur`"):
        after(town, [0] * 4)


def test_misuse_is_refused_with_the_cause(monkeypatch):
    with pytest.raises(InputError, match="neither `init` nor `run`"):
        site(model().init())
    with pytest.raises(InputError, match="got a dict"):
        site(lambda: {})
    with pytest.raises(InputError, match=r"`need` .* returned nan"):
        site(need=lambda sim: np.nan).start(1)
    counter = iter(range(99))
    restless = site(loss=lambda sim: next(counter))
    with pytest.raises(InputError, match="other results when run again"):
        after(restless, [0])
    sim = model()
    monkeypatch.setitem(sys.modules, "starsim", None)
    with pytest.raises(InputError, match=r"num-ics\[starsim\]"):
        site(sim)


def test_doses_save_lives_in_the_example():
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples/starsim_towns.py"))
    port = names["scenario"].sites[0].model
    idle, served = port.forecast(port.start(1), np.array([[0.0], [40.0]]), KEYS[:2], 21, 1.0)
    assert (served < 0.7 * idle).all()
    assert port.num_ics_population() == 2000
