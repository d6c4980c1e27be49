import numpy as np
import pytest
from scipy.optimize import fixed_point

from sites.keys import fold
from sites.mixing import Outside

KEYS = np.array([5, 6, 7])
RICH = {"protection_days": 6, "transmission": {20: 0.7, 41: 1.2}, "immune": "10%"}


def outside(steps, seed=0):
    random = np.random.default_rng(seed)
    return Outside(0.9, random.uniform(0, 1e-3, (steps, 4)), random.uniform(0, 300, (steps - 9, 4)))


def total(site, state, schedule, around, discount=0.99):
    found = site.forecast_among(state, schedule[None], KEYS, discount, around)
    return (found.loss + found.pending).mean()


def test_coupled_regions_match_the_final_size_equation(region, model):
    r0s, seeds = [2.2, 1.1, 0.7], [50, 0, 0]
    shares = np.array([[0.9, 0.08, 0.02], [0.1, 0.85, 0.05], [0.0, 0.2, 0.8]])
    sites = [
        region("none", r0=r0, infected=seed, exposed=0, loss="infections")
        for r0, seed in zip(r0s, seeds, strict=True)
    ]
    states, cases = [site.start(0) for site in sites], np.zeros(3)
    for _ in range(500):
        now = np.array([site.infectious_share(s) for site, s in zip(sites, states, strict=True)])
        for n, site in enumerate(sites):
            away = shares[n] @ now - shares[n, n] * now[n]
            states[n], loss, _ = site.step_among(states[n], np.zeros(1), 0, shares[n, n], away)
            cases[n] += loss

    people = np.array([*model["population"].values()])
    meetings = np.array([*model["susceptibility"].values()])[:, None] * model["contacts"]
    meetings /= np.linalg.eigvals(meetings).real.max()
    first = np.array(seeds)[:, None] / people.sum()

    def ever(z):
        return 1 - (1 - first) * np.exp(-np.array(r0s)[:, None] * (shares @ z @ meetings.T))

    final = fixed_point(ever, np.full((3, 4), 0.5), method="iteration", maxiter=9999)
    assert cases == pytest.approx((final - first) @ people, rel=1e-4)
    assert sites[0].group_sizes() == pytest.approx(model["population"])


@pytest.mark.parametrize(
    ("solver", "keys"),
    [
        ("oldest-first", RICH),
        ("proportional", {"loss": "infections", "daily_limit": 9000}),
        ({"kind": "priority", "groups": ["50-69", "70+"]}, {"top": {"step_length": "3 days"}}),
        ("oldest-first", {"uncertainty": {"r0": 0.2, "fatality": 0.5, "efficacy": 0.1}}),
        ("none", {}),
    ],
)
def test_the_harm_is_the_slope_of_the_forecast(region, play, solver, keys):
    site, around, random = region(solver, **keys), outside(60), np.random.default_rng(1)
    state, schedule = play(site, [5000] * 4)[0], random.uniform(0, 32_000, (60, 1))
    harm = site.exchange(state, schedule, KEYS, 0.99, around).harm
    for t, group in zip(range(0, 60, 4), random.integers(4, size=15), strict=True):
        nudge = np.zeros((60, 4))
        nudge[t, group] = 1e-7
        more, less = (
            total(site, state, schedule, around._replace(infectious=around.infectious + change))
            for change in (nudge, -nudge)
        )
        assert harm[t, group] == pytest.approx((more - less) / 2e-7, rel=1e-5)


def test_the_harm_under_a_plan_is_that_of_the_steps_that_follow_it(region):
    site, around, schedule = region("mpc", r0=1.3), outside(90), np.full((90, 1), 4000.0)
    harm = site.exchange(site.start(0), schedule, KEYS, 1.0, around).harm
    nudge = np.random.default_rng(2).uniform(0, 1e-8, (90, 4))

    def stepped(infectious):
        state, loss = site.prepare_among(site.start(0), schedule, around), 0.0
        for t in range(90):
            loss += around.charge[t] @ site.infectious_share(state) if t < 81 else 0
            state, lost, _ = site.step_among(state, schedule[t], 0, 0.9, infectious[t])
            loss += lost
        return loss + site.pending_loss(state)

    change = (stepped(around.infectious + nudge) - stepped(around.infectious - nudge)) / 2
    assert (harm * nudge).sum() == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("solver", ["mpc", "oldest-first"])
@pytest.mark.parametrize("keys", [{}, {"chance": True}, {"uncertainty": {"r0": 0.2}}])
def test_a_forecast_is_the_preparation_and_the_steps(region, solver, keys):
    site, around = region(solver, top={"discount": 0.99}, **RICH, **keys), outside(50)
    around = around._replace(infectious=around.infectious[:30])
    schedule = np.random.default_rng(3).uniform(0, 9000, (50, 1))
    found = site.forecast_among(site.start(0), schedule[None], KEYS, 0.99, around)
    shares = np.zeros((3, 50, 4))
    for n, key in enumerate(KEYS):
        state, loss = site.prepare_among(site.start(0), schedule, around), 0.0
        for t in range(50):
            shares[n, t] = site.infectious_share(state)
            met = around.infectious[min(t, 29)]
            state, lost, spent = site.step_among(state, schedule[t], fold(key, t), 0.9, met)
            loss += 0.99**t * lost
            assert spent == pytest.approx(found.spent[0, n, t])
        assert found.loss[0, n] == pytest.approx(loss + (shares[n, :41] * around.charge).sum())
        assert found.pending[0, n] == pytest.approx(0.99**50 * site.pending_loss(state))
    passed = site.exchange(site.start(0), schedule, KEYS, 0.99, around).infectious
    assert passed == pytest.approx(shares.mean(axis=0))


def test_a_region_with_no_cases_values_doses_only_if_cases_can_reach_it(region):
    site = region("mpc", exposed=0, infected=0)
    none, some = np.zeros((90, 1)), np.full((90, 1), 3000.0)
    reached = Outside(0.95, np.full((1, 4), 1e-4), np.zeros((0, 4)))
    apart = reached._replace(infectious=np.zeros((1, 4)))
    assert total(site, site.start(0), none, apart) == total(site, site.start(0), some, apart) == 0
    assert total(site, site.start(0), none, reached) > 2 * total(site, site.start(0), some, reached)
