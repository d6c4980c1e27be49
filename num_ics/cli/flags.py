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

Scenario = Annotated[
    str,
    Argument(help="A TOML file, a folder with a scenario.toml, or a bundled example such as demo."),
]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the tables and the report.")]
MaybeOut = Annotated[
    Path | None,
    Option(metavar="DIR", help="A folder for the tables and a report. Without it, none are saved."),
]
Seed = Annotated[int | None, Option(help="A random seed to use in place of the scenario's own.")]
Backend = Annotated[
    Literal["ray", "local"] | None,
    Option(help="Work on Ray, with many cores, or in this process. The numbers are the same."),
]
Address = Annotated[
    str | None,
    Option(metavar="HOST:PORT", help="Work on a Ray cluster that is running. auto looks for one."),
]
Resume = Annotated[
    bool, Option("--resume", help="Go on with the unfinished work that is saved in --out.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a result that is in --out.")]
Excel = Annotated[bool, Option("--excel", help="Also save the tables as a workbook, tables.xlsx.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the summary.")]


def by_resource(
    name: str, flags: list[str], read: Callable[[str], Value], forms: str = "4, or NAME=4"
) -> dict[str, list[Value]]:
    """The values in flags such as 2,4 or crews=2,4,doses=6. Those with no resource go under "".

    `name` is the flag's, and `forms` says in an error what it takes.
    """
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


def names_in(flag: str) -> list[str]:
    """The names in a flag such as equal,need."""
    return [name.strip() for name in flag.split(",")] if flag else []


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
    """On Ctrl-C, say how to go on."""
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
