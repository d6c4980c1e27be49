"""The `study` subcommand and its flags."""

import re
import tomllib
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option

import num_ics
from coordinator.errors import InputError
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
    by_resource,
    names_in,
    present,
    quiet_stdout,
    resumable,
)

_QUOTED_OR_MARK = re.compile(r""""(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'|[\[\]{},]""")


def study(
    scenario: Scenario,
    out: Out,
    runs: Annotated[
        int | None,
        Option(
            metavar="N",
            help="How many runs to make of each case. With --precision it is the most to make, "
            "5,000 by default. A search makes 200 by default.",
        ),
    ] = None,
    supply: Annotated[
        list[str] | None,
        Option(
            metavar="LEVELS",
            help="The supplies to try: amounts such as 2,4,6, multiples of the scenario's such as "
            "0.5x,1x,2x, or the word search. With several resources, write NAME=LEVELS for each.",
        ),
    ] = None,
    compare: Annotated[
        str,
        Option(
            metavar="NAMES",
            help="Ways of sharing to compare: any of market, equal, need, population and fixed.",
        ),
    ] = "market,equal,need",
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="PATH=VALUES",
            help="Values to try for any key of the scenario, as in 'sites.*.weight=1,2'. Repeat "
            "the option to vary several keys.",
        ),
    ] = None,
    precision: Annotated[
        str | None,
        Option(
            metavar="WITHIN",
            help="Add runs until every mean loss and difference is known this closely. Give a "
            "loss, or a share of the mean loss such as 5%.",
        ),
    ] = None,
    target_loss: Annotated[
        float | None,
        Option(metavar="LOSS", help="Find the least supply that keeps most runs within this loss."),
    ] = None,
    target_share: Annotated[
        float, Option(metavar="SHARE", help="The share of runs that must meet --target-loss.")
    ] = 0.9,
    target_mean: Annotated[
        float | None,
        Option(metavar="LOSS", help="Find the least supply whose mean loss is at most this."),
    ] = None,
    unit_cost: Annotated[
        list[str] | None,
        Option(
            metavar="COST",
            help="Find the supply with the least loss plus cost, if one unit costs this much loss. "
            "With several resources, write NAME=COST for each.",
        ),
    ] = None,
    seed: Seed = None,
    backend: Backend = None,
    address: Address = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    excel: Excel = False,
    json: Json = False,
) -> None:
    """Compare supplies and ways of sharing over many runs.

    A case is one combination of --supply, --vary and --compare. Every case meets the same
    disasters, so their losses can be compared run by run. Given a target or a unit cost, the study
    can also search for the supply. By default the runs are made on a Ray that the command starts
    on this machine.
    """
    levels = by_resource("--supply", supply or [], _level, "4, NAME=4, 0.5x or search")
    costs: Any = by_resource("--unit-cost", unit_cost or [], float)
    varied = _varied(vary or [])
    with quiet_stdout(), resumable():
        result = num_ics.study(
            scenario,
            out,
            runs=runs,
            supply=levels.get("", levels) or None,
            compare=names_in(compare),
            vary=varied,
            precision=precision,
            target_loss=target_loss,
            target_share=target_share,
            target_mean=target_mean,
            unit_cost=costs.get("", costs) or None,
            seed=seed,
            backend=backend,
            address=address,
            resume=resume,
            overwrite=overwrite,
        )
    present(result, out, excel, json)


def _level(text: str) -> float | str:
    """One level of --supply. Anything else raises `ValueError`, so that the flag is named."""
    level = text.strip().lower()
    if level.endswith(("x", "×")):
        return f"{float(level[:-1])}x"
    return level if level == "search" else float(level)


def _varied(flags: list[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for flag in flags:
        path, _, text = (part.strip() for part in flag.partition("="))
        values = list(_split(text))
        if not (path and all(values)):
            raise InputError(
                f"--vary {flag} lacks a path or a value. Write it as in --vary period=1,5."
            )
        varied.setdefault(path, []).extend(_value(flag, value) for value in values)
    return varied


def _split(text: str) -> Iterator[str]:
    """At the commas that are outside any list, table or quotation."""
    depth = start = 0
    for found in _QUOTED_OR_MARK.finditer(text):
        depth += (found[0] in "[{") - (found[0] in "]}")
        if found[0] == "," and not depth:
            yield text[start : found.start()].strip()
            start = found.end()
    yield text[start:].strip()


def _value(flag: str, text: str) -> Any:
    """As it would be in a scenario file, though plain words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'":
            raise InputError(
                f"--vary {flag}: {text} is not valid TOML. Write it as in a scenario file, with "
                "the whole flag in single quotes."
            ) from None
    return float(text) if re.fullmatch(r"-?(\.\d+|\d+\.)", text) else text
