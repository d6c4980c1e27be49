"""The subcommands and their flags. Each is a thin call of a public function."""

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
    names_in,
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
    """Share scarce crews or vaccine among several disasters at once, by a market.

    To begin, try "num-ics run demo". Add --help after a command to see its options.
    """


@app.command()
def run(
    scenario: Scenario,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for the tables and the report."),
    ] = None,
    seed: Seed = None,
    allocator: Annotated[
        str,
        Option(
            metavar="NAME",
            help="How the supply is shared: by the market, or by one of the rules equal, need, "
            "population and fixed.",
        ),
    ] = "market",
    compare: Annotated[
        str,
        Option(
            metavar="NAMES",
            help="Play the same disaster again under these rules, such as equal or equal,need, "
            "and say what was saved.",
            show_default=False,
        ),
    ] = "",
    backend: Backend = None,
    address: Address = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    excel: Excel = False,
    json: Json = False,
) -> None:
    """Simulate a scenario from its start to its end.

    The supply is shared anew in every period. The result is saved in results/NAME, after the
    scenario's name, unless --out is given. By default the sites work on a Ray that the command
    starts on this machine.
    """
    from num_ics.scenario.loading import title

    out = out or Path("results", title(scenario))
    with quiet_stdout(), resumable():
        result = num_ics.run(
            scenario,
            out,
            seed=seed,
            allocator=allocator,
            compare=names_in(compare),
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
    """Say what to send to each site now.

    It holds one market on the scenario's present state. It prints each site's award, the prices,
    and what each site should do first. By default it works in this process.
    """
    check_folder(out, excel)
    with quiet_stdout():
        result = num_ics.plan(
            scenario, out, seed=seed, backend=backend, address=address, overwrite=overwrite
        )
    present(result, out, excel, json)


@app.command()
def allocate(
    samples: Annotated[
        Path,
        Argument(help="A table with the columns site, one for each resource, and loss or utility."),
    ],
    supply: Annotated[
        list[str],
        Option(
            metavar="AMOUNT",
            help="The amount to share. With several resources, give NAME=AMOUNT for each.",
        ),
    ],
    whole: Annotated[bool, Option("--whole", help="The resources come in whole units.")] = False,
    curve: Annotated[
        Literal["auto", "concave"],
        Option(
            help="auto lets a site bid its samples where they are clearly not concave. concave "
            "makes every site bid a concave curve that is fitted to them."
        ),
    ] = "auto",
    method: Annotated[
        Literal["exact", "subgradient"],
        Option(help="How the prices are found. subgradient is the update in the NUM paper."),
    ] = "exact",
    loss_unit: Annotated[
        str | None,
        Option(metavar="NAME", help="What the table's figures count, such as homes or deaths."),
    ] = None,
    out: MaybeOut = None,
    overwrite: Overwrite = False,
    excel: Excel = False,
    json: Json = False,
) -> None:
    """Share a supply by a table of results from your own model.

    Each row of the table gives one site's loss, or its utility, with some amount of the resources.
    Nothing is simulated.
    """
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
            loss_unit=loss_unit,
            overwrite=overwrite,
        )
    present(result, out, excel, json)


app.command()(study)


@app.command()
def animate(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder that a run wrote.")],
    file: Annotated[Path, Argument(metavar="FILE", help="The GIF file to write or replace.")],
    json: Json = False,
) -> None:
    """Save a run as an animation.

    It shows the six sites that lost most, each as its map or its curve. Nothing is simulated again.
    """
    from num_ics.cli import display

    result = num_ics.load_result(folder)
    if not isinstance(result, num_ics.Run):
        raise InputError(f"{folder} holds a {result.record['kind']}. Give the folder of a run.")
    num_ics.write_animation(result, file)
    display.animated(file, json)


@app.command()
def train(
    scenario: Scenario,
    site: Annotated[
        str, Option(metavar="NAME", help="The site to train on. Its model must offer a ppo solver.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The safetensors file for the weights.")],
    seed: Seed = None,
    steps: Annotated[
        int | None,
        Option(help="How many decisions to learn from. By default, as for the bundled policy."),
    ] = None,
    runs: Annotated[
        int, Option(help="How many runs to compare the new policy with the rules in.")
    ] = 1000,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Learn a policy for one site by reinforcement learning.

    It trains with PPO on the site's own model, saves the weights, and then compares the policy's
    losses with those of the site's simple rules.
    """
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
    """Copy a bundled example and its data, for you to edit."""
    from num_ics.cli import display

    display.copied(num_ics.init(example, folder), json)
