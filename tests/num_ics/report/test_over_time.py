"""Maps that are kept over a run, and the animation that is made of them."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageSequence

import num_ics
from num_ics import plots
from num_ics.results.stakes import leaders
from num_ics.results.tables import table

QUIET = {"backend": "local", "progress": False, "allocator": "equal"}
WATER = (0, 0, 255)


class Flood(num_ics.Simulation):
    """Covers one more column of its map in each step."""

    stochastic = False

    def __init__(self, width=10, fails_at=None):
        self.width, self._fails_at = width, fails_at

    def start(self, key):
        return {"wet": np.array(1)}

    def step(self, state, award, key):
        if state["wet"] == self._fails_at:
            raise RuntimeError("the power went")
        return num_ics.Step({"wet": state["wet"] + 1}, 1.0, award)

    def need(self, state):
        return float(self.width)

    def counts(self, state):
        return {"wet": float(state["wet"])}

    def picture(self, state):
        values = np.tile(np.arange(self.width) < state["wet"], (5, 1)).astype(float)
        return num_ics.Picture("Water", values, (("dry", "#eeeeee"), ("wet", "#0000ff")))


def floods(*models, steps=6, period=2, start=0):
    sites = [{"name": f"f{n}", "uses": "pumps", "model": model} for n, model in enumerate(models)]
    sites[-1]["start"] = start
    clock = {"steps": steps, "period": period, "horizon": 1}
    return clock | {"resources": {"pumps": {"supply": 1}}, "sites": sites}


def wet_columns(run, site):
    return {step: picture.values[0].sum() for step, picture in run.moments[site].items()}


def test_maps_are_kept_from_each_start_and_survive_a_failure(tmp_path, no_report):
    with pytest.raises(num_ics.SiteError):
        num_ics.run(floods(Flood(fails_at=5), Flood(), start=3), tmp_path, **QUIET)
    assert wet_columns(num_ics.load_result(tmp_path), "f0") == {0: 1, 2: 3, 3: 4, 4: 5}
    resumed = num_ics.run(floods(Flood(), Flood(), start=3), tmp_path, resume=True, **QUIET)
    for run in (resumed, num_ics.load_result(tmp_path)):
        assert wet_columns(run, "f0") == {0: 1, 2: 3, 3: 4, 4: 5, 6: 7}
        assert wet_columns(run, "f1") == {3: 1, 4: 2, 6: 4}


def test_what_is_kept_is_bounded_and_the_chart_ends_when_the_map_stops_changing():
    run = num_ics.run(floods(*map(Flood, [*range(10, 23), 1000]), steps=60, period=1), **QUIET)
    assert set(run.moments) == {f"f{n}" for n in range(2, 14)}  # the largest at the start
    assert len(run.moments["f13"]) == 49
    assert run.moments["f13"][60].values.shape == (1, 200)
    titles = [ax.get_title() for ax in plots.moments(run, "f2").axes]
    assert (len(titles), titles[0], titles[-1]) == (4, "step 0", "step 12")


def test_an_animation_from_a_folder_shows_the_water_rise(tmp_path, command, no_report):
    num_ics.run(floods(Flood()), tmp_path / "run", **QUIET)
    command("animate", "run", "flood.gif")
    with Image.open(tmp_path / "flood.gif") as gif:
        frames = [np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(gif)]
    wet = np.array([(abs(frame - WATER).sum(axis=2) < 30).sum() for frame in frames])
    assert wet / wet[-1] == pytest.approx(np.array([1, 3, 5, 7]) / 7, abs=0.02)


def test_a_site_with_no_map_is_animated_step_by_step(stocked, plan, tmp_path):
    num_ics.write_animation(stocked, tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 7
    for result, name, problem in (
        (plan, "b.gif", "only a run"),
        (stocked, "b.mp4", "ends in .gif"),
    ):
        with pytest.raises(num_ics.InputError, match=problem):
            num_ics.write_animation(result, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["a.gif"]


def test_the_page_shows_the_course_and_the_maps(page_of):
    run = num_ics.run(floods(Flood()), **QUIET)
    page = page_of(run)
    assert {"The incidents over time", "The maps over time"} <= set(page.texts)
    assert any({"step 0", "step 2", "step 4", "step 6"} <= set(chart) for chart in page.charts)
    curve = plots.course(run).axes[0].lines[0]
    assert curve.get_xydata().tolist() == [[step, step + 1] for step in range(1, 7)]


def test_with_no_loss_the_sites_that_gain_most_are_drawn_and_a_bundle_counts_once():
    losses = table("losses", [(0, site, 0.0) for site in "abc"])
    gains = pd.DataFrame({"step": 0, "site": ["a", "a", "b", "c"], "gain": [3.0, 3.0, 5.0, 4.0]})
    tables = {"losses": losses, "explanations": gains}
    assert leaders(tables, ["c", "b", "a"], 2) == ["c", "b"]
    losses.loc[0, "loss"] = 1.0
    assert leaders(tables, ["c", "b", "a"], 1) == ["a"]
