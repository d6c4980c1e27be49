"""The subcommands and their flags. Each is a thin call of the function of the same name."""

from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

import num_ics
from coordinator.errors import InputError
from num_ics.cli.flags import (
    Address,
    Backend,
    Excel,
    Json,
    MaybeOut,
    Overwrite,
    Resume,
    Scenario,
    Seed,
    by_resource,
    check_folder,
    present,
    quiet_stdout,
    resumable,
)
from num_ics.cli.study import study

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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
    with quiet_stdout(), resumable():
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
    present(result, out, excel, json)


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
    check_folder(out, excel)
    with quiet_stdout():
        result = num_ics.plan(
            scenario, out, seed=seed, backend=backend, address=address, overwrite=overwrite
        )
    present(result, out, excel, json)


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
    check_folder(out, excel)
    levels = by_resource("--supply", supply, float)
    if any(len(amounts) > 1 for amounts in levels.values()):
        raise InputError(
            f"--supply {','.join(supply)} has several amounts of one resource. "
            "Give one, with a point for decimals."
        )
    given = {name: amounts[0] for name, amounts in levels.items()}
    with quiet_stdout():
        result = num_ics.allocate(
            samples,
            given.get("", given),
            out,
            whole=whole,
            curve=curve,
            method=method,
            overwrite=overwrite,
        )
    present(result, out, excel, json)


app.command()(study)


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

    with quiet_stdout():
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
