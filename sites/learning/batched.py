"""`Episodes` as one Stable-Baselines3 vector environment, with no loop over single ones."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from coordinator.arrays import Array, Ints
from sites.learning.episodes import Episodes


class BatchedEnv(VecEnv):
    """An episode that ends is restarted at once, and leaves its `terminal_observation`."""

    render_mode = None

    def __init__(self, episodes: Episodes, seed: int | None = None) -> None:
        super().__init__(episodes.count, episodes.observation_space, episodes.action_space)
        self.episodes = episodes
        self.seed(seed)

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._rng = np.random.default_rng(seed)
        return [seed] * self.num_envs

    def reset(self) -> Array:
        self._restart(np.arange(self.num_envs))
        return self.episodes.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = np.array(actions, np.int64)

    def step_wait(self) -> VecEnvStepReturn:
        rewards, ended = self.episodes.act(self._actions)
        seen = self.episodes.observe()
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if ended.any():
            for index in np.flatnonzero(ended):
                infos[index]["terminal_observation"] = seen[index]
            self._restart(np.flatnonzero(ended))
            seen = self.episodes.observe()
        return seen, rewards.astype(np.float32), ended, infos

    def action_masks(self) -> Array:
        return self.episodes.masks()

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        rows = getattr(self, method_name)(*args, **options)
        return [rows[index] for index in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: Any = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""

    def _restart(self, which: Ints) -> None:
        self.episodes.restart(which, self._rng.integers(2**63, size=len(which)))
