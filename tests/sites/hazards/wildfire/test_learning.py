import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

from coordinator.errors import InputError
from sites.hazards.wildfire.environment import CrewEnv, Firefights
from sites.hazards.wildfire.evaluation import evaluate
from sites.hazards.wildfire.hazard import HAZARD
from sites.hazards.wildfire.network import FORMAT, SHIPPED, SHORTLIST, Network, scores
from sites.hazards.wildfire.settings import Wildfire
from sites.hazards.wildfire.training import RECIPE, CrewNetwork
from sites.learning.weights import read_record

MODEL = Wildfire(size=(16, 16))


def quietly(*_):
    pass


def mean_losses(table):
    return table.pivot(index="amount", columns="solver", values="loss_mean")


def test_the_environment_passes_the_checker():
    check_env(CrewEnv(size=(12, 20), crews=3, wind_speed=6), skip_render_check=True)
    with pytest.raises(InputError, match="`crews`"):
        CrewEnv(size=(8, 8), crews=0)


def test_rewards_add_up_to_the_sites_loss_on_average(fire):
    site, count = fire(), 3000
    episodes = Firefights([site] * 100, [4])
    returns = []
    for first in range(0, count, 100):
        episodes.restart(np.arange(100), np.arange(first, first + 100))
        total, over = np.zeros(100), np.zeros(100, bool)
        while not over.all():
            rewards, ended = episodes.act(np.zeros(100, np.int64))  # the `risk` rule
            total += np.where(over, 0, rewards)
            over |= ended
        returns.append(total)
    losses = site.forecast(site.start(0), np.array([[4.0]]), np.arange(count), 60, 1.0)
    assert -np.mean(returns) * 100 / 4 == pytest.approx(losses.mean(), rel=0.05)


def test_the_compiled_network_equals_torchs_convolutions(fire):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        module = CrewNetwork().requires_grad_(False)
    episodes = Firefights([fire(wind_speed=5)], [3])
    episodes.restart(np.arange(1), np.arange(1))
    for _ in range(3):
        episodes.act(np.zeros(1, np.int64))
    seen = torch.as_tensor(episodes.observe())
    inputs = seen[0, :SHORTLIST]
    maps = module.second(module.first(inputs[:, :75].view(-1, 3, 5, 5)).relu()).flatten(1)
    plain = module.output(module.hidden((maps + module.figures(inputs[:, 75:])).relu()).relu())
    network = Network.of({name: array.numpy() for name, array in module.state_dict().items()})
    assert scores(network, inputs.numpy()) == pytest.approx(plain[:, 0].numpy(), abs=1e-6)
    assert module(seen)[0][0].numpy() == pytest.approx(plain[:, 0].numpy(), abs=1e-6)


def test_training_improves_a_policy(tmp_path, fire, caplog):
    out = tmp_path / "crews.safetensors"
    table = HAZARD.train(MODEL, 0, out, 80_000, 30, quietly)
    assert not caplog.text  # of the towns that training itself puts on its maps
    total = mean_losses(table).sum()
    assert total["ppo"] < 0.8 * total["untrained"]
    site = fire("ppo", weights=out)
    out.unlink()
    assert site.step(site.start(0), np.array([2.0]), 0).spent == 2


@pytest.mark.parametrize(
    ("model", "message"),
    [({"size": (300, 300)}, "at most 40,000"), ({"size": (9, 9), "outbreak": []}, "can spread")],
)
def test_training_refuses_what_it_cannot_use(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        HAZARD.train(Wildfire(**model), 0, tmp_path / "x.safetensors", 1, 2, quietly)


def test_the_shipped_policy_loses_a_tenth_less_than_nearest_on_new_maps():
    losses = mean_losses(evaluate(MODEL, {"ppo": FORMAT.load(SHIPPED)}, 2024, 400, quietly))
    assert list(losses.index) == [2, 3, 4, 5, 6]
    assert (losses["ppo"] <= 0.9 * losses["nearest"]).all()
    assert (losses["nearest"] < 0.7 * losses["random"]).all()


def test_the_default_training_is_what_made_the_shipped_policy():
    record = read_record(SHIPPED)
    assert record["command"].startswith("num-ics train sites/wildfire/policy.toml")
    assert record["steps"] == pytest.approx(RECIPE.steps, rel=0.01)
    assert SHIPPED.stat().st_size < 1e6
