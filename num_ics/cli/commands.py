"""The subcommands and their flags. Each is a thin call of the function of the same name."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

import num_ics
from coordinator.errors import InputError

if TYPE_CHECKING:
    from num_ics import Market, Run, Study

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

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


def _print_version(asked: bool) -> None:
    if asked:
        print(version("num-ics"))
        raise typer.Exit


@app.callback()
def _top(
    _: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Share scarce resources among concurrent disasters with a rolling-horizon market."""


@app.command()
def run(
    scenario: Scenario,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default, results/NAME.")] = None,
    seed: Seed = None,
    allocator: Annotated[str, Option(help="market, equal, need, population or fixed.")] = "market",
    backend: Backend = None,
    address: Address = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    excel: Excel = False,
    json: Json = False,
) -> None:
    """Run the rolling horizon, by default on an embedded Ray."""
    from num_ics.scenario.loading import title

    out = out or Path("results", title(scenario))
    with _quiet_stdout(), _resumable():
        result = num_ics.run(
            scenario,
            out,
            seed=seed,
            allocator=allocator,
            backend=backend,
            address=address,
            resume=resume,
            overwrite=overwrite,
        )
    _present(result, out, excel, json)


@app.command()
def plan(
    scenario: Scenario,
    out: MaybeOut = None,
    seed: Seed = None,
    backend: Backend = None,
    address: Address = None,
    overwrite: Overwrite = False,
    excel: Excel = False,
    json: Json = False,
) -> None:
    """Hold one market from the present state, and give each site's orders."""
    _check_folder(out, excel)
    with _quiet_stdout():
        result = num_ics.plan(
            scenario, out, seed=seed, backend=backend, address=address, overwrite=overwrite
        )
    _present(result, out, excel, json)


@app.command()
def allocate(
    samples: Annotated[Path, Argument(help="A table: site, resources, and utility or loss.")],
    supply: Annotated[
        list[str], Option(metavar="Z", help="A number, or NAME=VALUE for each resource.")
    ],
    whole: Annotated[bool, Option("--whole", help="The resources come in whole units.")] = False,
    curve: Annotated[
        Literal["auto", "concave"], Option(help="concave keeps to the concave fit.")
    ] = "auto",
    method: Annotated[Literal["exact", "subgradient"], Option(help="How prices move.")] = "exact",
    out: MaybeOut = None,
    overwrite: Overwrite = False,
    excel: Excel = False,
    json: Json = False,
) -> None:
    """Hold one market on utility samples from any outside model."""
    _check_folder(out, excel)
    levels = _levels(supply)
    if any(len(amounts) > 1 for amounts in levels.values()):
        raise InputError(
            f"--supply {','.join(supply)} has several amounts of one resource. "
            "Give one, with a point for decimals."
        )
    given = {name: amounts[0] for name, amounts in levels.items()}
    with _quiet_stdout():
        result = num_ics.allocate(
            samples,
            given.get("", given),
            out,
            whole=whole,
            curve=curve,
            method=method,
            overwrite=overwrite,
        )
    _present(result, out, excel, json)


@app.command()
def study(
    scenario: Scenario,
    out: Out,
    runs: Annotated[int, Option(metavar="N", help="How many disasters each case meets.")],
    supply: Annotated[
        list[str] | None, Option(metavar="LEVELS", help="2,4,6 or NAME=2,4,6.")
    ] = None,
    compare: Annotated[
        str, Option(help="Some of market, equal, need, population and fixed.")
    ] = "market,equal,need",
    target_loss: Annotated[
        float | None, Option(help="Find the least supply that keeps within it.")
    ] = None,
    target_share: Annotated[float, Option(help="The share of runs that must do so.")] = 0.9,
    seed: Seed = None,
    backend: Backend = None,
    address: Address = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    excel: Excel = False,
    json: Json = False,
) -> None:
    """Compare supply levels and allocators in paired runs."""
    levels = _levels(supply or [])
    with _quiet_stdout(), _resumable():
        result = num_ics.study(
            scenario,
            out,
            runs=runs,
            supply=levels.get("", levels) or None,
            compare=[name.strip() for name in compare.split(",")],
            target_loss=target_loss,
            target_share=target_share,
            seed=seed,
            backend=backend,
            address=address,
            resume=resume,
            overwrite=overwrite,
        )
    _present(result, out, excel, json)


@app.command()
def train(
    scenario: Scenario,
    site: Annotated[str, Option(metavar="NAME", help="A site that takes the ppo solver.")],
    out: Annotated[Path, Option(metavar="FILE", help="The file for the weights.")],
    seed: Seed = None,
    steps: Annotated[int | None, Option(help="Decisions to learn from.")] = None,
    runs: Annotated[int, Option(help="Paired runs in the closing evaluation.")] = 1000,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Train a site's PPO policy, and compare it with the rules."""
    from num_ics.cli import display

    with _quiet_stdout():
        table = num_ics.train(
            scenario, site, out, seed=seed, steps=steps, runs=runs, overwrite=overwrite
        )
    display.evaluation(table, out, json)


@app.command()
def init(
    example: Annotated[str, Argument(help="A bundled example, such as demo or five-towns.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to put the copy.")],
    json: Json = False,
) -> None:
    """Copy an example, with its data, for editing."""
    from num_ics.cli import display

    display.copied(num_ics.init(example, folder), json)


def _levels(flags: list[str]) -> dict[str, list[float]]:
    """The amounts in flags such as 2,4 or crews=2,4,doses=6. Those with no name go under ""."""
    levels: dict[str, list[float]] = {}
    for flag in flags:
        name = ""
        for part in flag.split(","):
            named, _, text = part.rpartition("=")
            name = named.strip() or name
            try:
                levels.setdefault(name, []).append(float(text))
            except ValueError:
                raise InputError(
                    f'--supply {flag}: "{text}" is not a number. Write 4, or NAME=4.'
                ) from None
    if "" in levels and len(levels) > 1:
        raise InputError("--supply names some resources and not others. Write each as NAME=VALUE.")
    return levels


def _check_folder(out: Path | None, excel: bool) -> None:
    if excel and out is None:
        raise InputError("--excel needs a folder to write to. Give --out.")


def _present(result: "Market | Run | Study", out: Path | None, excel: bool, json: bool) -> None:
    from num_ics.cli import display

    if excel and out is not None:
        num_ics.write_workbook(result, out / "tables.xlsx")
    display.result(result, out, json)


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. What was finished is kept: add --resume to go on.", file=sys.stderr)
        raise


@contextmanager
def _quiet_stdout() -> Iterator[None]:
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
