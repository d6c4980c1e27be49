"""The ways in which work is refused or fails."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The user's input is wrong. The message names the place, the cause and the remedy."""


class SolverError(RuntimeError):
    """A numerical solver gave no usable answer to a valid problem."""


class SiteError(RuntimeError):
    """A site, or the cluster under it, failed for good. The periods that were finished are kept."""


class ContractError(SiteError):
    """A simulation returned what it must not, so trying again is of no use."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith(("site ", "region ", "key `")) else ": "
        raise InputError(f"{place}{joint}{error}" if place else str(error)) from None


def suggest(given: object, known: Iterable[str]) -> str:
    """The remedy for a name that is not known."""
    names = list(known)
    if close := get_close_matches(str(given), names, n=1):
        return f"Did you mean `{close[0]}`?"
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:30])}{', …' if len(names) > 30 else ''}."


def check_choice(what: str, given: object, known: Collection[str]) -> None:
    """Refuse anything but one of the package's own options, such as a backend."""
    if given not in known:
        raise InputError(f'there is no {what} "{given}". {suggest(given, known)}')


def check_name(what: str, given: object, known: Collection[str]) -> None:
    """Refuse a name that the user has not given to any such thing, such as a site."""
    if given not in known:
        raise InputError(f'no {what} is named "{given}". {suggest(given, known)}')
