"""Writes a result of each kind in the present format: `python store.py format-2`.

Run it once, when a format is released. `test_folders.py` then tries every `format-*` folder.
"""

import shutil
import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import num_ics
from num_ics.engine import checkpoint

HERE = Path(__file__).parent
QUIET = {"backend": "local", "progress": False}
SAMPLES = {"site": ["a", "a", "b", "b"], "crews": [0, 2, 0, 2], "loss": [5, 1, 4, 3]}
FIRE = {
    **{"steps": 2, "period": 1, "horizon": 2, "step_length": "20 minutes"},
    "sampling": {"rollouts": 2},
    "resources": {"crews": {"supply": 1, "whole": True}},
    "sites": [{"name": "grass", "uses": "crews"}],
}
FIRE["sites"][0]["model"] = {
    **{"kind": "fireline", "fuels": "anderson", "cell_size": 20, "moisture": [6, 7, 8, 60, 90]},
    "vegetation": [[2] * 24] * 12,
    "weather": {"wind_speed": 2, "wind_from": 270},
    "outbreak": [[6, 6], [6, 7], [5, 6], [5, 7]],
}


def store(folder):
    folder.mkdir()  # which fails rather than replace a stored format
    scenario, save = shutil.copy(HERE / "scenario.toml", folder), checkpoint.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with patch("num_ics.report.page.write_report"):  # a report is made anew from the rest
        num_ics.run(scenario, folder / "run", **QUIET)
        num_ics.run(FIRE, folder / "fire", compare="equal", **QUIET)
        num_ics.plan(scenario, folder / "plan", **QUIET)
        num_ics.study(scenario, folder / "study", runs=2, compare=["market", "equal"], **QUIET)
        asked = {"supply": {"crews": "search"}, "target_mean": 1e9, "compare": "equal"}
        num_ics.study(scenario, folder / "search", runs=2, **asked, **QUIET)
        num_ics.allocate(pd.DataFrame(SAMPLES), 2, folder / "market")
        with patch.object(checkpoint, "save", save_and_stop), suppress(KeyboardInterrupt):
            num_ics.run(scenario, folder / "cut-short", **QUIET)
    for lock in folder.glob("*/.lock"):
        lock.unlink()


if __name__ == "__main__":
    store(HERE / sys.argv[1])
