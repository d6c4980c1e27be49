"""`train`: a learned policy for one site."""

from os import PathLike
from pathlib import Path

import pandas as pd

from coordinator.errors import InputError, at, check_name
from num_ics.api.progress import showing
from num_ics.api.repeats import without_repeats
from num_ics.scenario.agents import context
from num_ics.scenario.loading import Source, load_seeded
from num_ics.scenario.season.uncertain import central
from sites.hazards.registry import hazard
from sites.limits import MAX_RUNS
from sites.settings import ModelSettings


@without_repeats()  # the site is built anew for each graph or map
def train(
    scenario: Source,
    site: str,
    out: str | PathLike[str],
    *,
    seed: int | None = None,
    steps: int | None = None,
    runs: int = 1000,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Learn a policy for one site with PPO, save its weights, and compare it with simple rules.

    Args:
        scenario: A `Scenario`, a dict of its keys, a TOML file, a folder with a `scenario.toml`, or
            the name of a bundled example.
        site: The name of a site whose model takes the `ppo` solver.
        out: The safetensors file to write, which a solver's `weights` key can then name.
        seed: A seed in place of the scenario's own.
        steps: The number of decisions to learn from. By default it is as many as the bundled
            policy learned from.
        runs: The number of paired runs in which the policy is then compared with the rules.
        overwrite: Whether to replace `out` if it exists.
        progress: Whether to show progress on standard error.

    Returns:
        The losses of the policy and of the rules, in [a table](learning.md#the-closing-table).

    Raises:
        InputError: If the input is wrong, the site has no policy to train, or `out` exists and may
            not be replaced.
    """
    loaded = load_seeded(scenario, seed)
    sites, path = {entry.name: entry for entry in loaded.sites}, Path(out)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'policy.safetensors'}.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists already. Choose another file, or replace it with --overwrite."
        )
    if not 2 <= runs <= MAX_RUNS:
        raise InputError(f"`runs` is {runs}. Compare the policies in 2 to {MAX_RUNS:,} runs.")
    if steps is not None and steps < 1:
        raise InputError(f"`steps` is {steps}. Train for at least one step.")

    with at(loaded.source):
        check_name("site", site, sites)
        model = central(sites[site].model)
        learn = hazard(model.kind).train if isinstance(model, ModelSettings) else None
        if learn is None:
            raise InputError(
                f'site "{site}": its model has no policy to train. Choose a site that takes `ppo`.'
            )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = f"{path.parent} cannot be made: {error.strerror}"
        raise InputError(f"{problem}. Choose another.") from None

    with at(loaded.source), at(f'site "{site}"'), showing(progress) as (bar, _):
        key = context(loaded, sites[site]).key
        table: pd.DataFrame = learn(model, key, path, steps, runs, bar)
    return table
