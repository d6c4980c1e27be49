import runpy
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import num_ics
from sites.hazards.seir.model import VACCINATED

COMPARTMENTS = ["susceptible", "exposed", "infected", "immune", "protected", "dead"]


def integrated(model, days, doses, step=1.0, factor=lambda day: 1.0):
    """Deaths and new infections under `proportional`, with every cohort in its own equations."""
    people, u, fatality = (
        np.array([*model[key].values()]) for key in ("population", "susceptibility", "fatality")
    )
    latent, infectious, delay = (
        model.get(f"{k}_days", 0) for k in ("latent", "infectious", "protection")
    )
    spread = u[:, None] * model["contacts"]
    spread *= model["r0"] / infectious / np.linalg.eigvals(spread).real.max()

    def change(_, flat, level):
        s, e, i, _ = (state := flat.reshape(-1, len(people)))[:8].reshape(4, 2, -1)
        force, out = level * spread @ (i.sum(axis=0) / people), i / infectious
        caught = force * s
        caught[1] += force * state[10:].sum(axis=0)
        parts = [-force * s, caught - e / latent, e / latent - out, (1 - fatality) * out]
        totals = [[fatality * out.sum(axis=0), caught.sum(axis=0)], -force * state[10:]]
        return np.concatenate(parts + totals).ravel()

    # Pairs of willing and others for S, E, I and R; deaths and cases; then a cohort for each step.
    state = np.zeros((10 + len(doses), len(people)))
    state[:8] = np.outer(np.kron([0.998, 0.001, 0.001, 0], [0.8, 0.2]), people)
    due = {round(n * step + delay, 6): n for n in range(len(doses))}
    given = {round(n * step, 6): n for n in range(len(doses))}
    times = sorted(t for t in {*due, *given, *range(days + 1)} if t <= days)
    for now, then in pairwise(times):
        if now in given:
            reached = state[[0, 2, 6]] * min(doses[given[now]] / state[[0, 2, 6]].sum(), 1)
            state[[0, 2, 6]] -= reached
            state[[1, 3, 7]] += reached * [[1 - model["efficacy"]], [1], [1]]
            state[10 + given[now]] += model["efficacy"] * reached[0]
        if now in due:
            state[10 + due[now]] = 0
        found = solve_ivp(change, (now, then), state.ravel(), args=[factor(now)], rtol=1e-8)
        state = found.y[:, -1].reshape(state.shape)
    return state[8].sum(), state[9].sum()


@pytest.mark.parametrize(
    ("length", "step", "keys"),
    [
        (None, 1, {}),
        ("1 day", 1, {"protection_days": 10}),
        ("1 week", 7, {"protection_days": 10}),
        ("6 hours", 0.25, {"protection_days": 2.5}),
        ("2 weeks", 14, {"r0": 12, "latent_days": 0.3}),
        ("1 day", 1, {"r0": 15, "latent_days": 8, "infectious_days": 3}),
    ],
)
def test_the_steps_match_a_fine_integration(region, play, model, length, step, keys):
    doses, top = [15_000 * step] * round(42 / step), {"step_length": length}
    found = [
        play(region("proportional", top, loss=loss, **keys), doses)[1].sum()
        for loss in ("deaths", "infections")
    ]
    assert found == pytest.approx(integrated(model | keys, 42, doses, step), rel=1e-3)


def test_transmission_changes_by_step_by_date_or_from_a_file(region, play, model, tmp_path):
    (tmp_path / "levels.csv").write_text("date,factor\n2021-01-14,0.5\n2021-02-03,1.5\n")
    top, doses = {"step_length": "1 week", "start_date": "2021-01-04"}, [0] * 8
    expected = integrated(model, 56, doses, 7, lambda t: 1 if t < 10 else 0.5 if t < 30 else 1.5)[0]
    for given in {"2021-01-14": 0.5, "2021-02-03": 1.5}, tmp_path / "levels.csv":
        losses = play(region(top=top, transmission=given), doses)[1]
        assert losses.sum() == pytest.approx(expected, rel=1e-4)
    late = region(transmission={0: 2, 3: 1, 15: 0.5, 35: 1.5}, site={"start": 5})
    assert play(late, [0] * 56)[1].sum() == pytest.approx(expected, rel=1e-4)


def test_one_group_reaches_its_final_size_and_what_is_pending_comes(region, play):
    alone = {"population": 8e9, "contacts": None, "susceptibility": 1, "fatality": 0.01}
    site = region("none", **alone, r0=2, exposed=0, infected=1)
    assert play(site, [0] * 600)[1].sum() == pytest.approx(0.01 * 8e9 * 0.796812, rel=1e-5)

    stopped = region("none", transmission={30: 0})
    state = play(stopped, [0] * 30)[0]
    assert play(stopped, [0] * 300, state)[1].sum() == pytest.approx(stopped.pending_loss(state))


def test_an_empty_group_changes_nothing(region, play, model):
    keys = {key: model[key] | {"none": 1} for key in ("susceptibility", "fatality")}
    keys["population"] = model["population"] | {"none": 0}
    keys["contacts"] = np.pad(model["contacts"], (0, 1), constant_values=30)
    usual, padded = (play(region("proportional", **each), [9000] * 50)[1] for each in ({}, keys))
    assert padded == pytest.approx(usual, rel=1e-3)  # as its substeps are shorter


@pytest.mark.parametrize(
    ("solver", "expected"),
    [
        ("oldest-first", [0, 0, 50_000 + 96, 96_000 - 96]),
        ("proportional", 146_000 * np.array([0.22, 0.4, 0.26, 0.12])),
        ({"groups": ["0-19", "70+"]}, 146_000 * np.array([22, 0, 0, 12]) / 34),
        ({"groups": ["70+"]}, [*(50_096 * np.array([22, 40, 26]) / 88), 95_904]),
        ({"groups": [["70+"], ["0-19"]]}, [50_096, 0, 0, 95_904]),
        ("none", [0, 0, 0, 0]),
    ],
)
def test_a_rule_serves_the_willing_who_are_not_infectious(region, model, solver, expected):
    site = region(solver if isinstance(solver, str) else {"kind": "priority"} | solver)
    actions = site.orders(site.start(0), np.array([146_000.0]), 0)["actions"]
    wanted = {group: n for group, n in zip(model["population"], expected, strict=True) if n}
    assert {action["group"]: action["doses"] for action in actions} == pytest.approx(wanted)


def test_the_oldest_are_found_by_their_names_or_with_a_warning(region, caplog):
    def first(*groups):
        people = {"population": dict.fromkeys(groups, 99), "contacts": np.ones((3, 3))}
        site = region(**people, susceptibility=1, fatality=0.1)
        return site.orders(site.start(0), np.ones(1), 0)["actions"][0]["group"]

    assert first("65 and over", "<5", "5-64") == "65 and over"
    assert not caplog.text
    assert first("children", "adults", "elderly") == "elderly"
    assert '"children" names no age' in caplog.text


@pytest.mark.parametrize("limit", [3000, "0.3%"])
def test_the_daily_limit_holds_for_any_length_of_step(region, play, limit):
    site = region(top={"step_length": "1 week"}, daily_limit=limit)
    assert play(site, [1e5, 1e4])[2] == pytest.approx([21_000, 10_000])


def test_whole_doses_are_spent_and_ordered_whole(region, play):
    site = region("proportional", doses={"whole": True})
    actions = site.orders(site.start(0), np.array([1003.0]), 0)["actions"]
    assert [action["doses"] for action in actions] == [221, 401, 261, 120]
    state, _, spent = play(site, [300_000] * 9)
    assert (spent % 1 == 0).all()
    assert state["people"][VACCINATED].sum() == pytest.approx(spent.sum())
    assert 799_000 < spent.sum() < 800_000


@pytest.mark.parametrize("solver", ["mpc", "oldest-first"])
def test_doses_that_nobody_takes_stay_in_stock(scenario, solver):
    made = scenario(solver, {"steps": 20, "horizon": 60}, {"deliveries": {0: 5e6}})
    result = num_ics.run(made, allocator="equal", backend="local", progress=False)
    last = result.counts.query("step == step.max()").set_index("measure")["value"]
    assert 795_000 < last["vaccinated"] <= 800_000
    assert last[COMPARTMENTS].sum() == pytest.approx(1e6)
    assert last["dead"] == pytest.approx(result.loss)
    assert result.stock["in_store"].iloc[-1] == pytest.approx(5e6 - last["vaccinated"])


@pytest.mark.parametrize("chance", [False, True])
def test_nobody_is_lost_or_negative_under_any_settings(region, play, chance):
    random = np.random.default_rng(0)
    for case in range(25):
        sizes = dict(
            zip(["0-19", "20-49", "50-69", "70+"], 10 ** random.integers(0, 9, 4), strict=True)
        )
        durations = 10 ** random.uniform(-1, 1.5, 3)
        site = region(
            ["mpc", "oldest-first"][case % 2],
            {"step_length": f"{random.choice([2, 24, 168])} hours"},
            population=sizes,
            contacts=random.exponential(size=(4, 4)) ** 3,
            r0=10 ** random.uniform(-0.5, 1.5),
            exposed=f"{random.choice([0, 30])}%",
            infected=f"{random.choice([0.1, 60])}%",
            chance=chance,
            **dict(
                zip(["latent_days", "infectious_days", "protection_days"], durations, strict=True)
            ),
        )
        doses = random.uniform(0, 0.1, 20) * sum(sizes.values())
        state = site.prepare_steps(site.start(0), doses[:, None])
        for award in doses:
            state = play(site, [award], state, key=case)[0]
            assert (state["people"] >= 0).all()
            assert state["people"][:6].sum(axis=0) == pytest.approx([*sizes.values()])
            assert (state["people"][6:10] <= state["people"][:4] * (1 + 1e-9) + 1e-6).all()


BUBAR = pd.DataFrame(
    [
        [739_028, 378_338, 414_567],
        [908_815, 505_126, 525_918],
        [1_070_533, 654_455, 642_866],
        [1_223_280, 817_238, 761_954],
        [1_747_604, 1_453_343, 1_220_466],
    ],
    index=[1.15, 1.2, 1.25, 1.3, 1.5],
    columns=["no vaccine", "20-49 first", "60+ first"],
)


@pytest.mark.parametrize("r0", BUBAR.index)
def test_bubar_and_others_are_reproduced(reference_data, r0):
    example = runpy.run_path(str(Path(__file__).parents[4] / "examples/bubar.py"))
    found = pd.Series(example["deaths"](reference_data / "bubar", r0))
    assert found[BUBAR.columns].tolist() == pytest.approx(BUBAR.loc[r0].tolist(), rel=1e-4)
    assert found.idxmin() == "mpc"
