"""The `study` subcommand and its flags."""

from typing import Annotated

from typer import Option

import num_ics
from num_ics.cli.flags import (
    Address,
    Backend,
    Excel,
    Json,
    Out,
    Overwrite,
    Resume,
    Scenario,
    Seed,
    present,
    quiet_stdout,
    resumable,
    supply_levels,
)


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
    levels = supply_levels(supply or [])
    with quiet_stdout(), resumable():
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
    present(result, out, excel, json)
