"""Many episodes of a hazard that are played at once, and one as a Gymnasium environment."""

from abc import ABC, abstractmethod
from typing import Any

import gymnasium
import numpy as np

from coordinator.arrays import Array, Bools, Floats, Ints


class Episodes(ABC):
    """`count` independent episodes. Every array has a row for each, and is the caller's to keep."""

    count: int
    observation_space: gymnasium.spaces.Box
    action_space: gymnasium.spaces.Space[Any]  # Discrete or MultiDiscrete

    @abstractmethod
    def restart(self, which: Ints, keys: Ints) -> None:
        """Begin these episodes anew. All the chance in an episode comes from its key."""

    @abstractmethod
    def act(self, actions: Ints) -> tuple[Floats, Bools]:
        """The rewards, and which episodes have ended. A masked action must do no harm.

        An episode that is cut short adds the loss that is still to come to its last reward.
        """

    @abstractmethod
    def observe(self) -> Array:
        """What the policy sees."""

    @abstractmethod
    def masks(self) -> Bools:
        """Which actions are open. At least one always is."""


class SingleEnv(gymnasium.Env[Array, Any]):
    """`Episodes` with a count of one."""

    def __init__(self, episodes: Episodes) -> None:
        self.episodes = episodes
        self.observation_space = episodes.observation_space
        self.action_space = episodes.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin a new episode.

        Args:
            seed: Decides all chance in this episode and the later ones. By default the draws go on
                from the last episode.
            options: Part of Gymnasium's interface, and not used.

        Returns:
            The first observation, in the shape of `observation_space`, and an empty dict.
        """
        super().reset(seed=seed)
        self.episodes.restart(np.arange(1), self.np_random.integers(2**63, size=1))
        return self.episodes.observe()[0], {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take one action.

        Args:
            action: A member of `action_space`. One that is masked does no harm.

        Returns:
            The next observation, the reward, whether the episode has ended, False for truncation,
            and an empty dict.

        Raises:
            gymnasium.error.InvalidAction: If the action is not in `action_space`.
        """
        if not self.action_space.contains(action):
            raise gymnasium.error.InvalidAction(f"{action!r} is not in {self.action_space}.")
        rewards, ended = self.episodes.act(np.array([action], np.int64))
        return self.episodes.observe()[0], float(rewards[0]), bool(ended[0]), False, {}

    def action_masks(self) -> Bools:
        """Which actions are open, under the name that masked PPO looks for.

        Returns:
            True for each open action, of which there is always one. Shape (actions,).
        """
        return np.asarray(self.episodes.masks()[0])
