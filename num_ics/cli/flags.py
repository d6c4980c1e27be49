"""The flags that several subcommands take, and what they all do with a result."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

from typer import Argument, Option

import num_ics
from coordinator.errors import InputError

if TYPE_CHECKING:
    from num_ics import Market, Run, Study

Value = TypeVar("Value")

Scenario = Annotated[str, Argument(help="A TOML file, or a bundled example such as demo.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the tables and the report.")]
MaybeOut = Annotated[
    Path | None, Option(metavar="DIR", help="Also write tables and a report here.")
]
Seed = Annotated[int | None, Option(help="In place of the scenario's seed.")]
Backend = Annotated[Literal["ray", "local"] | None, Option(help="Both give the same numbers.")]
Address = Annotated[
    str | None, Option(metavar="HOST:PORT", help="An existing Ray cluster, or auto.")
]
Resume = Annotated[bool, Option("--resume", help="Go on from what the folder has.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing result.")]
Excel = Annotated[bool, Option("--excel", help="Also write the tables as tables.xlsx.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def by_resource(
    name: str, flags: list[str], read: Callable[[str], Value], forms: str = "4, or NAME=4"
) -> dict[str, list[Value]]:
    """The values in flags such as 2,4 or crews=2,4,doses=6. Those with no resource go under ""."""
    values: dict[str, list[Value]] = {}
    for flag in flags:
        resource = ""
        for part in flag.split(","):
            named, _, text = part.rpartition("=")
            resource = named.strip() or resource
            try:
                values.setdefault(resource, []).append(read(text))
            except ValueError:
                raise InputError(
                    f'{name} {flag}: "{text}" is not a number. Write {forms}.'
                ) from None
    if "" in values and len(values) > 1:
        raise InputError(f"{name} names some resources and not others. Write each as NAME=VALUE.")
    return values


def check_folder(out: Path | None, excel: bool) -> None:
    if excel and out is None:
        raise InputError("--excel needs a folder to write to. Give --out.")


def present(result: "Market | Run | Study", out: Path | None, excel: bool, json: bool) -> None:
    from num_ics.cli import display

    if excel and out is not None:
        num_ics.write_workbook(result, out / "tables.xlsx")
    display.result(result, out, json)


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. What was finished is kept: add --resume to go on.", file=sys.stderr)
        raise


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send what solvers and Ray print to standard error, so that the result stands alone."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
