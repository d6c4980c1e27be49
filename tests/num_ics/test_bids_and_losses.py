"""Every hazard under every feature of a scenario: a site's bid is the loss that it then has."""

import numpy as np
import pytest

import num_ics

STEPS, RUNS = 36, 80  # long enough for these small incidents to end
RING = [[n, (n + k) % 24] for n in range(24) for k in (1, 2, 5)]
FIRE = [[3, 3], [3, 4], [4, 3], [4, 4]]

# A model, what is observed of it, and what it has lost at the start without and with that.
HAZARDS = {
    "demand": ({"demand": [3, 5, 8, 8, 9, 7, 4, 1], "beyond": "zero"}, None, (0, 0)),
    "epidemic": (
        {
            "contacts": RING,
            "infected": [0, 9],
            "transmission": 0.25,
            "death": {"adult": 0.15},
            "recovery_time": 4,
        },
        {"infected": [0, 6, 12, 18], "dead": [3]},
        (0, 1),
    ),
    "wildfire": (
        {"vegetation": [[1] * 8] * 8, "outbreak": FIRE, "burnout": 0.4, "crew_speed": 1},
        {"burning": [*FIRE, [0, 0]]},
        (4, 5),
    ),
    "fireline": (
        {
            "vegetation": [[102] * 8] * 8,
            "cell_size": 100,
            "fuels": "scott-burgan",
            "weather": {"wind_speed": 2, "wind_from": 300, "moisture": [6, 7, 8, 60, 90]},
            "outbreak": FIRE,
            "line_rate": 50,
            "uncertainty": 0.1,
        },
        {"burning": [*FIRE, [0, 0]]},
        (4, 5),
    ),
    "lattice": (
        {"size": [8, 8], "fire_size": 2, "persist": 0.7, "ignite": 0.25},
        {"burning": [*FIRE, [0, 0]]},
        (4, 5),
    ),
    "seir": (
        {
            "population": {"0-59": 40, "60+": 20},
            "contacts": [[8, 1], [2, 2]],
            "fatality": {"0-59": 0.1, "60+": 0.5},
            "infected": 6,
        }
        | {"r0": 3, "latent_days": 1, "infectious_days": 1.5},
        {"infected": 9, "dead": 1},
        (0, 1),
    ),
    "spread": (
        {"graph": [[0, 1], [1, 2], [1, 3]], "outbreak": [0], "dt": 0.5, "recovery": 0.9},
        {"outbreak": [0, 1]},
        (0, 0),
    ),
    "table": ({"amounts": [0, 2, 8], "utility": [-40, -20, -8]}, None, (0, 0)),
}
FEATURES = {
    "plain": {},
    "start": {"start": 3},
    "end": {"end": 3},
    "weight": {"weight": 7},
    "priority": {"priority": 7},
    "rate": {"rate": 3},
    "floor": {"floor": 2, "priority": 1e-6},
    "cap": {"cap": 1, "priority": 1e3},
    "region": {"region": "coast", "priority": 1e3},
    "observation": {"observed": True},
    "all": {"start": 2, "end": 6, "weight": 3, "priority": 2, "rate": 2, "floor": 1, "cap": 2}
    | {"region": "coast", "observed": True},
}


def scenario(kind, keys, horizon=STEPS):
    model, observed, _ = HAZARDS[kind]
    site = {"name": "site", "uses": "units", "model": {"kind": kind} | model} | keys
    site["observed"] = observed if keys.get("observed") else None
    rival = {"kind": "table", "amounts": [0, 2], "utility": [0, 0.01]}
    return num_ics.Scenario(
        steps=keys.get("start", 0) + STEPS,
        period=1000,
        step_length="1 hour" if kind == "fireline" else None,
        horizon=horizon,
        sampling={"rollouts": 128, "refinements": 0},
        resources={"units": {"supply": 2, "whole": True}},
        regions=[{"name": "coast", "supply": 1, "cap": 0}],
        sites=[site, {"name": "rival", "uses": "units", "model": rival}],
    )


def first_market(scenario):
    with num_ics.Stepper(scenario) as stepper:
        while stepper.step < scenario.sites[0].start:
            stepper.advance()
        return stepper.plan()


def losses(scenario, amount):
    """The site's mean loss on the ground with this award, and its standard error."""

    def keep(situation):
        return {"site": {"units": amount * ("site" in situation.sites["site"].to_numpy())}}

    runs = RUNS if scenario.sites[0].model.kind not in ("demand", "seir", "spread", "table") else 2
    unlimited = scenario.changed({"sites.site.floor": 0, "sites.rival.cap": 0})
    study = num_ics.study(unlimited, runs=runs, compare=keep, backend="local", progress=False)
    return study.runs["loss"].mean(), study.runs["loss"].sem()


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("kind", HAZARDS)
def test_a_bid_agrees_with_the_loss_that_follows(kind, feature):
    keys = FEATURES[feature]
    made = scenario(kind, keys)
    market = first_market(made)
    reason = market.explanations.set_index("site").loc["site"]
    samples = market.samples.query("site == 'site'")
    bid, error = (
        np.interp(reason["amount"], samples["amount"], samples[c]) for c in ("utility", "stderr")
    )
    priority = keys.get("priority", 1)
    lost = keys.get("weight", 1) * HAZARDS[kind][2]["observed" in keys]

    assert keys.get("floor", 0) <= reason["amount"] <= keys.get("cap", 1 if "region" in keys else 2)
    mean, noise = losses(made, reason["amount"])
    tolerance = 4 * np.hypot(noise, error / priority) + 2e-3 * mean
    assert tolerance < 0.5 * (mean - lost) or tolerance < 1.5 * keys.get("weight", 1)
    assert lost - bid / priority == pytest.approx(mean, abs=tolerance)
    curve = samples["fitted" if reason["concave"] else "utility"]
    saved = np.interp(reason["amount"], samples["amount"], curve) - curve.iloc[0]
    assert reason["gain"] == pytest.approx(saved / priority)


@pytest.mark.parametrize("kind", HAZARDS)
def test_an_end_beyond_the_horizon_still_bounds_the_bid(kind):
    made = scenario(kind, {"end": 4}, horizon=2)
    bid = first_market(made).samples.query("site == 'site'").iloc[0]
    mean, noise = losses(made, 0)
    assert HAZARDS[kind][2][0] - bid["utility"] <= mean + 4 * np.hypot(noise, bid["stderr"]) + 1e-9


def test_a_fire_that_is_about_to_end_does_not_draw_the_crews_from_one_that_is_not():
    fire = {"uses": "crews", "model": {"kind": "lattice", "size": [30, 30]}}
    sites = [fire | {"name": "brief", "end": 6, "weight": 2}, fire | {"name": "lasting"}]
    resources = {"crews": {"supply": 6, "whole": True}}
    made = num_ics.Scenario(steps=60, period=6, horizon=20, resources=resources, sites=sites)
    award = num_ics.plan(made, progress=False).allocations.set_index("site")["amount"]
    assert award["lasting"] >= 4  # enough to hold it; the brief one has few trees left to lose
