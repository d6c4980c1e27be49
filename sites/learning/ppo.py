"""Trains a hazard's network by Stable-Baselines3's masked PPO."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from torch import nn

from coordinator.errors import SolverError
from sites.generators import keeping_global_generators
from sites.learning.batched import BatchedEnv
from sites.learning.episodes import Episodes
from sites.learning.weights import PolicyFormat, Weights
from sites.settings import Progress

Network = Callable[[], nn.Module]
"""Makes a module from observations to (logits (batch, actions), values (batch,))."""

_CHECKPOINTS = 4  # in one training, at equal distances from its start on


@dataclass(frozen=True)
class Recipe:
    """How to train. A step is one action in one episode."""

    steps: int
    rollout: int = 32  # steps of every episode between updates
    batch: int = 512
    epochs: int = 2
    learning_rate: float = 1e-3  # falls linearly to a fiftieth
    discount: float = 0.99
    gae_lambda: float = 0.9
    entropy: float = 0.0


class Trained(NamedTuple):
    """The weights before and after a training."""

    start: Weights
    final: Weights


def train(
    episodes: Episodes,
    network: Network,
    recipe: Recipe,
    policy_format: PolicyFormat,
    out: Path,
    *,
    seed: int,
    progress: Progress,
) -> Trained:
    """Save the policy as `out`, with checkpoints beside it. One seed gives one policy."""
    with _isolated():
        env = BatchedEnv(episodes)
        learner = MaskablePPO(
            _Policy,
            env,
            policy_kwargs={"network": network},
            learning_rate=lambda left: recipe.learning_rate * max(left, 0.02),
            n_steps=recipe.rollout,
            batch_size=recipe.batch,
            n_epochs=recipe.epochs,
            gamma=recipe.discount,
            gae_lambda=recipe.gae_lambda,
            ent_coef=recipe.entropy,
            seed=seed % 2**32,
            device="cpu",
        )
        learner.set_logger(Logger(None, []))  # the default one leaves a folder behind

        def save(path: Path) -> Weights:
            module = learner.policy.get_submodule("mlp_extractor")
            weights = {name: array.numpy().copy() for name, array in module.state_dict().items()}
            if not all(np.isfinite(array).all() for array in weights.values()):
                raise SolverError("training diverged. Try another seed.")
            policy_format.save(path, weights, seed=seed, steps=learner.num_timesteps)
            return weights

        def checkpoint(part: int) -> Weights:
            return save(out.with_stem(f"{out.stem}.checkpoint-{part}"))

        start = checkpoint(0)  # finds out now whether the folder can be written
        # The shipped policies were trained after this reset, which uses up some keys.
        env.reset()
        learner.learn(recipe.steps, _Reporter(recipe.steps, checkpoint, progress))
        return Trained(start, save(out))


class _Policy(MaskableActorCriticPolicy):
    """Puts a whole network where SB3 expects hidden layers, so that its heads can be any shape."""

    def __init__(self, *arguments: Any, network: Network) -> None:
        self._network = network
        super().__init__(*arguments)

    def _build(self, lr_schedule: Callable[[float], float]) -> None:
        module: Any = self._network()
        module.forward_actor = lambda seen: module(seen)[0]
        module.forward_critic = lambda seen: module(seen)[1]
        self.mlp_extractor = module
        self.pi_features_extractor = self.vf_features_extractor = nn.Identity()  # type: ignore[assignment]
        self.features_extractor = self.pi_features_extractor
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5)


class _Reporter(BaseCallback):
    def __init__(self, steps: int, checkpoint: Callable[[int], object], progress: Progress) -> None:
        super().__init__()
        self._steps, self._checkpoint, self._progress = steps, checkpoint, progress
        self._saved = 0

    def _on_rollout_start(self) -> None:
        part = _CHECKPOINTS * self.model.num_timesteps // self._steps
        if part > self._saved:
            self._checkpoint(part)
            self._saved = part

    def _on_step(self) -> bool:
        self._progress("Training by PPO", min(self.num_timesteps, self._steps), self._steps)
        return True


@contextmanager
def _isolated() -> Iterator[None]:
    """Work on one thread, and put back the global generators, which SB3 seeds and draws from."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with keeping_global_generators(), torch.random.fork_rng(devices=[]), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)
