"""A fire's plan as it is printed."""

import re

import pytest
from rasterio import warp

import num_ics
from num_ics.cli import display
from num_ics.report.findings import cautions


@pytest.fixture
def printed(capsys, monkeypatch):
    def lines(plan, width=80):
        monkeypatch.setenv("COLUMNS", str(width))
        display.result(plan, None, as_json=False)
        return capsys.readouterr().out.splitlines()

    return lines


def planned(scenario):
    return num_ics.plan(scenario, backend="local", progress=False)


def test_orders_fit_the_terminal_and_place_each_cell_to_a_metre(grass_fire, printed):
    plan = planned(grass_fire)
    first = plan.orders.iloc[0]
    x, y = 600_000 + 30 * (first["column"] + 0.5), 5_720_000 + 30 * (50 - first["row"] - 0.5)
    (longitude,), (latitude,) = warp.transform("EPSG:32611", "EPSG:4326", [x], [y])
    for width, places in [(120, "row column x y"), (80, "x y"), (60, "")]:
        lines = printed(plan, width)
        at = next(n for n, line in enumerate(lines) if line.startswith("order"))
        headings = f"order {places} latitude longitude fuel attack minutes".split()
        assert lines[at].split() == headings
        cells = dict(zip(headings, lines[at + 2].split(), strict=True))
        for name, degrees in [("latitude", latitude), ("longitude", longitude)]:
            assert re.fullmatch(r"-?\d+\.\d{5}", cells[name])
            assert float(cells[name]) == pytest.approx(degrees, abs=6e-6)


def test_routine_work_goes_with_the_orders_and_is_no_caution(grass_fire, printed, tmp_path):
    plan = planned(grass_fire)
    work = plan.sites["grass"]["notes"][0]
    assert re.fullmatch(r"The crews build \d+ m of line\.", work)
    assert not [caution for caution in cautions(plan) if "grass:" in caution]
    lines = printed(plan)
    heading = next(n for n, line in enumerate(lines) if line.startswith("grass: "))
    assert lines[heading + 1].startswith(work)
    num_ics.write_report(plan, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert page.index(work) > page.index("What each site does first")

    plan.sites["grass"]["cautions"] = [work]
    assert f"Note: grass: {work}" in printed(plan)
