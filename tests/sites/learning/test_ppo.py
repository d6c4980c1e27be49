import random
import tempfile

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

from coordinator.errors import InputError
from sites.learning.batched import BatchedEnv
from sites.learning.episodes import Episodes, SingleEnv
from sites.learning.ppo import Recipe, train
from sites.learning.weights import PolicyFormat, read_record

FORMAT = PolicyFormat("doors", 1, {"actor.weight": (4, 4)})


class Doors(Episodes):
    """One move: the door that is shown pays 1, and the one after it is locked."""

    observation_space = gymnasium.spaces.Box(0, 1, (4,))
    action_space = gymnasium.spaces.Discrete(4)

    def __init__(self, count):
        self.count = count
        self.prize = np.zeros(count, int)

    def restart(self, which, keys):
        self.prize[which] = keys % 4

    def act(self, actions):
        return (actions == self.prize) * 1.0, np.ones(self.count, bool)

    def observe(self):
        return np.eye(4, dtype=np.float32)[self.prize]

    def masks(self):
        return np.arange(4) != (self.prize[:, None] + 1) % 4


class Linear(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.actor = torch.nn.Linear(4, 4, bias=False)
        self.critic = torch.nn.Linear(4, 1)
        torch.nn.init.zeros_(self.actor.weight)

    def forward(self, seen):
        return self.actor(seen), self.critic(seen)[:, 0]


def run(out, seed=1, progress=lambda *_: None, episodes=None, **options):
    recipe = Recipe(**{"steps": 1024, "rollout": 4, "batch": 64, "learning_rate": 0.05, **options})
    return train(episodes or Doors(32), Linear, recipe, FORMAT, out, seed=seed, progress=progress)


def doors_chosen(weights):
    return weights["actor.weight"].argmax(axis=0).tolist()


def test_ppo_finds_the_prize_and_never_tries_a_masked_action(tmp_path):
    class Guarded(Doors):
        def act(self, actions):
            assert self.masks()[np.arange(self.count), actions].all()
            return super().act(actions)

    start, final = run(tmp_path / "doors.safetensors", episodes=Guarded(32))
    assert not start["actor.weight"].any()
    assert doors_chosen(final) == [0, 1, 2, 3]


def test_progress_checkpoints_and_nothing_else_are_left(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    heard, out = [], tmp_path / "new" / "doors.safetensors"
    _, final = run(out, progress=lambda *report: heard.append(report))
    assert heard[-1] == ("Training by PPO", 1024, 1024)
    assert not list(tmp_path.glob("SB3*"))
    assert {path.name: read_record(path)["steps"] for path in out.parent.iterdir()} == {
        **{f"doors.checkpoint-{part}.safetensors": 256 * part for part in range(4)},
        "doors.safetensors": 1024,
    }
    assert np.array_equal(FORMAT.load(out)["actor.weight"], final["actor.weight"])


def test_the_seed_decides_the_file(tmp_path):
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        run(tmp_path / name, seed)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert not np.array_equal(*(FORMAT.load(tmp_path / name)["actor.weight"] for name in "ac"))


def test_the_callers_generators_and_threads_are_left_alone(tmp_path):
    def surroundings():
        legacy = np.random.get_state()  # noqa: NPY002
        generators = random.getstate(), legacy[1].tolist(), legacy[2:]
        return generators, torch.get_rng_state().tolist(), torch.get_num_threads()

    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    before = surroundings()
    run(tmp_path / "doors.safetensors", steps=1)
    after = surroundings()
    torch.set_num_threads(threads)
    assert after == before


def test_a_place_that_cannot_be_written_is_refused_before_any_training(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        run(tmp_path / "file/below", steps=9, progress=pytest.fail)


def test_a_batch_restarts_its_episodes_and_keeps_their_last_observations():
    env = BatchedEnv(Doors(50), seed=1)
    first = env.reset()
    seen, rewards, ended, infos = env.step(first.argmax(axis=1))
    assert rewards.tolist() == ended.tolist() == [1] * 50
    assert np.array_equal([info["terminal_observation"] for info in infos], first)
    assert not np.array_equal(seen, first)
    assert np.array_equal(env.env_method("action_masks", indices=[3]), env.action_masks()[3:4])


def test_a_single_episode_is_a_gymnasium_environment():
    env = SingleEnv(Doors(1))
    check_env(env, skip_render_check=True)
    with pytest.raises(gymnasium.error.InvalidAction):
        env.step(4)
