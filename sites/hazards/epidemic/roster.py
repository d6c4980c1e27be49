"""The user's names for a town's people and groups."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Ints
from coordinator.errors import InputError
from sites.files.graphs.identifiers import likeness, plain_number


@dataclass(frozen=True)
class Roster:
    """The user's words for people and groups."""

    people: tuple[str, ...] | range
    groups: tuple[str, ...]
    ages: tuple[float, ...] = ()  # each group's youngest, where the groups are ranked by age

    def find(self, people: Iterable[str], place: str) -> Ints:
        """These people's numbers. `place` is where the user named them."""
        numbers = {str(person): number for number, person in enumerate(self.people)}
        names = respelled(people, numbers)
        for name in names:
            if name not in numbers:
                raise InputError(
                    f'{place} names "{name}", who is not in this town. {self._remedy(name)}'
                )
        return np.array([numbers[name] for name in names], np.int64)

    def _remedy(self, name: str) -> str:
        wanted = likeness(name)
        for person in map(str, self.people):
            if likeness(person) == wanted:
                return f'If that is "{person}", spell it so.'
        if isinstance(self.people, range):
            return f"A generated town's people are numbered from 0 to {len(self.people) - 1}."
        return "Spell it as in `contacts`, or add the person to `people`."


def respelled(names: Iterable[str], known: Iterable[str]) -> list[str]:
    """The names, spelled as they are known where they differ only as 12.0 does from 12."""
    names, known = list(names), dict.fromkeys(known)
    if all(name in known for name in names):
        return names
    spelling = {plain_number(name): name for name in known}
    return [name if name in known else spelling.get(plain_number(name), name) for name in names]
