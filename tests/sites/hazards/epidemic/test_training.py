from dataclasses import replace

import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

from coordinator.errors import InputError
from sites.hazards.epidemic import training
from sites.hazards.epidemic.environment import VaccinationEnv, Vaccinations
from sites.hazards.epidemic.network import FORMAT, SHIPPED, Network, score
from sites.hazards.epidemic.settings import Epidemic


def train(table, out, steps=1, runs=2):
    return training.train(Epidemic(**table), 1, out, steps, runs, lambda *_: None)


@pytest.mark.filterwarnings("error")
def test_the_environment_passes_the_checker(first_town):
    check_env(VaccinationEnv(**first_town), skip_render_check=True)
    check_env(VaccinationEnv(doses=2, contacts=[[1, 2], [2, 3]]), skip_render_check=True)


def test_the_epidemic_moves_when_a_steps_doses_are_used():
    line = [[k, k + 1] for k in range(5)]
    env = VaccinationEnv(doses=2, contacts=line, infected=[0], transmission=1)
    env.reset(seed=0)
    assert np.flatnonzero(env.action_masks()).tolist() == [1, 2, 6]
    assert env.step(0)[1:3] == (0, False)  # wasted on someone who is ill
    assert env.step(3)[1:3] == (-1, False)  # person 1 is infected
    assert env.step(2)[1:3] == (0, True)


def test_the_rewards_add_up_to_the_deaths_on_average(build):
    site = build("none", infected=[3, 30, 60, 90])
    episodes, total = Vaccinations([site], [1], 400), np.zeros(400)
    for _ in range(200):
        rewards, ended = episodes.act(np.full(400, 100))
        total += rewards
    assert ended.all()
    start = site.start(0)
    deaths = site.forecast(start, np.ones((1, 1)), np.arange(4000), 500, 1.0).mean()
    first_cases = site.town.fatality[site.town.group[[3, 30, 60, 90]], 0].sum()
    assert first_cases - total.mean() * site.town.worst == pytest.approx(deaths, rel=0.05)


def test_the_compiled_network_is_the_one_that_was_trained(build):
    site, weights = build("ppo", infected=[3, 30, 60, 90]), FORMAT.load(SHIPPED)
    module = training.GraphNetwork()
    module.load_state_dict({k: torch.tensor(v) for k, v in weights.items()}, strict=False)
    episodes = Vaccinations([site], [3], 1)
    seen, people = episodes.observe(), np.flatnonzero(episodes.masks()[0, :-1])
    logits = module(torch.tensor(seen))[0].detach().numpy()[0, people]
    assert score(Network.of(weights), seen[0, people]) == pytest.approx(logits, abs=1e-4)
    actions = site.orders(site.start(0), np.array([3]), 0)["actions"]
    assert [int(action["person"]) for action in actions] == people[np.argsort(-logits)[:3]].tolist()


def test_training_improves_a_policy(build, tmp_path, monkeypatch):
    recipe = replace(training.RECIPE, rollout=8, batch=256, learning_rate=0.01)
    monkeypatch.setattr(training, "RECIPE", recipe)
    monkeypatch.setattr(training, "_EPISODES", 64)
    town = {"population": {"teen": 8, "adult": 22, "elderly": 10}, "infected": 3}
    table = train(town, tmp_path / "policy.safetensors", steps=16_000, runs=400)
    rows = table[table["amount"] == 1].set_index("solver")
    assert rows.loc["untrained", "difference_low"] > 0
    assert rows.loc["oldest-first", "difference_low"] > 0
    build("ppo", weights=tmp_path / "policy.safetensors")


@pytest.mark.parametrize(
    ("table", "runs", "message"),
    [
        ({"population": {"adult": 5000}}, 9, "Train on a smaller one"),
        ({"population": {"adult": 50}, "infected": 0}, 9, "doses change nothing"),
    ],
)
def test_hopeless_training_is_refused_at_once(tmp_path, table, runs, message):
    with pytest.raises(InputError, match=message):
        train(table, tmp_path / "policy.safetensors", runs=runs)
    assert not any(tmp_path.iterdir())
