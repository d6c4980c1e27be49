"""`train`: a learned policy for one site."""

from os import PathLike
from pathlib import Path

import pandas as pd

from coordinator.errors import InputError, suggest
from num_ics.progress import showing
from num_ics.scenario.layout import placement
from num_ics.scenario.loading import Source, load_seeded
from num_ics.scenario.messages import at
from sites.settings import ModelSettings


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
    """Train a PPO policy on the site's model, and save its weights as `out`.

    `steps` is the number of decisions to learn from; by default, as many as made the shipped
    policy. Returns the losses of the policy and of the rules over `runs` paired runs.
    """
    loaded = load_seeded(scenario, seed)
    sites, path = {entry.name: entry for entry in loaded.sites}, Path(out)
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(
            f"{path} exists already. Choose another file, or replace it with --overwrite."
        )
    if runs < 2 or (steps is not None and steps < 1):
        raise InputError("training needs at least 1 step and 2 runs. Raise `steps` or `runs`.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path.parent} cannot be made: {error.strerror}. Choose another."
        ) from None

    with at(loaded.source):
        if site not in sites:
            raise InputError(f'no site is named "{site}". {suggest(site, sites)}')
        with at(f'site "{site}"'), showing(progress) as (bar, _):
            model = sites[site].model
            if not isinstance(model, ModelSettings):
                raise InputError(
                    "a Simulation of your own cannot be trained here. Choose another site."
                )
            return model.train(
                placement(loaded, sites[site]), path, steps=steps, runs=runs, progress=bar
            )
