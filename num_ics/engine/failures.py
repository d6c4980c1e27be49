"""A site's failure as a value, which crosses processes and can be retried or stood in for."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from coordinator.errors import ContractError, InputError


@dataclass(frozen=True)
class Failure:
    cause: str
    final: bool = False  # whether another try would surely end the same way
    bad_input: bool = False


def attempt(call: Callable[..., Any], *arguments: Any) -> Any:
    """The result of the call, or its `Failure`."""
    try:
        return call(*arguments)
    except (ContractError, InputError) as error:
        return Failure(str(error), final=True, bad_input=isinstance(error, InputError))
    except Exception as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{type(error).__name__}: {error} ({where.filename}, line {where.lineno})")


def late(deadline: float) -> Failure:
    return Failure(f"it passed its deadline of {deadline:g} s")
