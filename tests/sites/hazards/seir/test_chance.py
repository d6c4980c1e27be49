import numpy as np
import pytest
from scipy import stats

import num_ics
from sites.hazards.seir.draws import binomial, hypergeometric

QUANTILES = np.random.default_rng(0).random(300)
ALONE = {"population": 3000, "contacts": None, "susceptibility": 1, "fatality": 0.2, "exposed": 0}


def forecast(site, state, doses, steps, rollouts):
    return site.forecast(state, np.array(doses, float)[:, None], np.arange(rollouts), steps, 1.0)


@pytest.mark.parametrize(
    ("trials", "chance", "off"),
    [(0, 0.3, 0), (7, 0.4, 0), (9, 1, 0), (4e9, 2e-9, 0), (2000, 0.995, 0), (5000, 0.3, 1)],
)
def test_a_binomial_count_is_its_quantile(trials, chance, off):
    drawn = [binomial(u, float(trials), float(chance)) for u in QUANTILES]
    assert drawn == pytest.approx(stats.binom.ppf(QUANTILES, trials, chance), abs=off)


@pytest.mark.parametrize(
    ("taken", "marked", "total", "off"),
    [(5, 8, 20, 0), (18, 15, 20, 0), (900, 990, 1000, 0), (3, 0, 9, 0), (800, 900, 3000, 1)],
)
def test_a_hypergeometric_count_is_its_quantile(taken, marked, total, off):
    drawn = [hypergeometric(u, float(taken), float(marked), float(total)) for u in QUANTILES]
    assert drawn == pytest.approx(stats.hypergeom.ppf(QUANTILES, total, marked, taken), abs=off)


def test_one_case_dies_out_about_once_in_r0_times(region):
    site = region("none", **ALONE, infected=1, r0=2, chance=True, loss="infections")
    cases = forecast(site, site.start(0), [0], 250, 1500)[0]
    assert (cases < 100).mean() == pytest.approx(1 / 2, abs=0.04)
    assert cases[cases >= 100].mean() == pytest.approx(0.7968 * 3000, rel=0.005)


def test_many_people_follow_the_deterministic_model(region):
    keys = {"protection_days": 12, "transmission": {40: 0.8}, "immune": "20%", "r0": 2.4}
    exact, drawn = (region(chance=chance, **keys) for chance in (False, True))
    expected = forecast(exact, exact.start(0), [0, 3000, 20_000], 200, 1)[:, 0]
    found = forecast(drawn, drawn.start(0), [0, 3000, 20_000], 200, 40)
    assert found.mean(axis=1) == pytest.approx(expected, rel=0.03)


def test_a_single_dose_goes_to_each_group_by_its_share(region):
    site = region("proportional", chance=True)
    orders = [site.orders(site.start(0), np.ones(1), key)["actions"] for key in range(1000)]
    assert all(len(actions) == 1 and actions[0]["doses"] == 1 for actions in orders)
    shares = np.unique([actions[0]["group"] for actions in orders], return_counts=True)[1] / 1000
    assert shares == pytest.approx([0.22, 0.4, 0.26, 0.12], abs=0.04)


def test_an_uncertain_parameter_is_drawn_once_from_its_range(region, play):
    site = region("none", uncertainty={"fatality": 0.5})
    usual = play(region("none"), [0] * 4)[1]
    factors = np.array([play(site, [0] * 4, key=key)[1] / usual for key in range(300)])
    assert np.ptp(factors, axis=1).max() < 1e-9
    assert stats.kstest(factors[:, 0], stats.uniform(0.5, 1).cdf).pvalue > 0.01


def test_look_ahead_never_sees_the_grounds_draw(region, play):
    site = region("mpc", uncertainty={"r0": 0.3, "fatality": 0.3, "efficacy": 0.1})
    state = play(site, [2000] * 5)[0]
    other, expected = state | {"factors": np.array([0.7, 1.3, 0.9])}, np.full((60, 1), 3000.0)
    assert play(site, [2000], state)[1] != play(site, [2000], other)[1]
    ahead = [forecast(site, each, [0, 3000], 60, 8) for each in (state, other)]
    assert (ahead[0] == ahead[1]).all()
    assert len({*ahead[0][0]}) == 8
    plans = [site.prepare_steps(each, expected)["plan"] for each in (state, other)]
    assert (plans[0] == plans[1]).all()


@pytest.mark.parametrize("keys", [{"chance": True}, {"uncertainty": {"r0": 0.2}}])
def test_the_contract_is_kept(model, keys):
    town = {"population": dict.fromkeys(model["population"], 200), "infected": 60}
    assert num_ics.check_simulation(model | town | keys, 20, solver={"kind": "mpc"}) is None
