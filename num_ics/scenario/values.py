"""The kinds of value that a scenario's keys take."""

from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
)

from sites import limits


def _printable(name: str) -> str:
    if not name.strip() or any(ord(letter) < 32 or 127 <= ord(letter) < 160 for letter in name):
        raise ValueError(f"{name!r} is blank or has control characters. Use plain text")
    return name


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
Amount = Annotated[float, Field(strict=True, ge=0, le=limits.MAX_UNITS)]
Factor = Annotated[float, Field(strict=True, ge=1e-30, le=1e30)]  # so that products stay finite
Steps = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_STEPS)]
StepNumber = Annotated[int, Field(ge=0, le=limits.MAX_STEPS)]
Delay = Annotated[StepNumber, Field(strict=True)]
Supply = Amount | dict[StepNumber, Amount]
Names = Annotated[tuple[Name, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)]
