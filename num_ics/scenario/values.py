"""The kinds of value that a scenario's keys take."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from sites import limits
from sites.files.regional.sources import FlowsFile, names_a_file
from sites.settings import NonNegative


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


def _mixing_form(given: Any) -> str | None:
    return "named" if names_a_file(given) else "keyed" if isinstance(given, Mapping) else None


Mixing = Annotated[
    Annotated[dict[Name, dict[Name, NonNegative]], Tag("keyed")]
    | Annotated[FlowsFile, Tag("named")],
    Discriminator(
        _mixing_form,
        custom_error_type="mixing",
        custom_error_message="Give shares by site, as in { a = { b = 0.05 } }, or name a file",
    ),
]
