import os
import subprocess
import sys
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import num_ics
from num_ics.report.findings import findings
from num_ics.report.wording import number
from num_ics.results.ledger import Ledger

pytestmark = pytest.mark.filterwarnings("error")
QUIET = {"backend": "local", "progress": False}


@pytest.mark.parametrize("kind", ["run", "study"])
def test_it_opens_with_the_answers_and_needs_nothing_else(kind, request, page_of):
    result = request.getfixturevalue(kind)
    page = page_of(result)
    answers = [text for finding in findings(result) for text in finding]
    start = page.texts.index(answers[0])
    assert start <= 3  # the title and its line of facts
    assert page.texts[start : start + len(answers)] == answers
    links = [tag[key] for _, tag in page.tags for key in ("src", "href") if key in tag]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert not any(word in page.source for word in ("url(", "@import", "<script"))
    assert len({tuple(chart) for chart in page.charts}) >= 3


def test_the_loss_table_is_right_when_the_last_period_is_short(leaks, page_of):
    resources = {"pumps": {"supply": {0: 2, 4: 7}, "whole": True}}
    run = num_ics.run(leaks(["a"], resources=resources), allocator="equal", **QUIET)
    page = page_of(run)
    assert ["a", number(run.loss), "100", number((4 * 2 + 7) / 5)] in page.rows
    assert "Awards" in page.texts
    assert "What the sites bid" not in page.texts


def test_names_stay_text(plan, names, page_of):
    page = page_of(plan)
    assert not {"script", "i", "u"} & {tag for tag, _ in page.tags}
    for name in names:
        assert [name, "007", "512345.625"] in page.rows
        assert ["0", f"{name}: <i>mind</i> the gap"] in page.rows
    assert set(names[1:6]) <= set(page.charts[0])
    assert any(text.startswith("a long") and text.endswith("east") for text in page.charts[0])
    assert {"dry $ 12", "_wet 4"} <= set(page.charts[1])


def test_a_bundle_with_control_characters_in_its_names(page_of):
    rows = [
        (site, a, b, worth * np.sqrt(a + b), 0.1)
        for site, worth in (("A", 1), ("B", 2))
        for a, b in np.ndindex(3, 3)
    ]
    table = pd.DataFrame(rows, columns=["site", "crews", "$trucks$", "utility", "stderr"])
    market = num_ics.allocate(table, {"crews": 2, "$trucks$": 2}, whole=True)
    tables = {name: frame.replace("A", "A\x07\udc80") for name, frame in market.tables.items()}
    page = page_of(replace(market, tables=tables))
    assert r"A\x07\udc80" in page.texts
    assert r"A\x07\udc80" in page.charts[0]
    assert any("2 $trucks$" in chart for chart in page.charts)


def test_equal_results_give_equal_bytes_in_any_process_and_style(leaks, tmp_path):
    result = num_ics.plan(leaks(["a"]), tmp_path, **QUIET)
    first = (tmp_path / "report.html").read_bytes()
    with mpl.rc_context({"font.size": 20, "lines.linewidth": 5, "svg.image_inline": False}):
        num_ics.write_report(result, tmp_path / "styled.html")
        assert mpl.rcParams["font.size"] == 20
    code = (
        "import num_ics, sys; num_ics.write_report(num_ics.load_result('.'), 'again.html');"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "styled.html").read_bytes() == first
    assert (tmp_path / "again.html").read_bytes() == first


def test_a_failed_write_keeps_the_earlier_report(run, tmp_path, monkeypatch):
    def full(_):
        raise OSError("no space left")

    path = tmp_path / "report.html"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        num_ics.write_report(num_ics.Run(Ledger().tables(), run.record), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_two_hundred_sites_are_all_listed_and_few_are_drawn(crowd, page_of):
    page = page_of(crowd)
    assert {f"site {n}" for n in range(200)} <= {row[0] for row in page.rows}
    assert "190 more rows" in page.texts
    assert len(page.charts) <= 20
    assert any("195 others" in chart for chart in page.charts)
    assert len(page.source) < 600_000


def test_rows_that_are_left_out_are_counted(leaks, page_of):
    plan = num_ics.plan(leaks(["a"]), **QUIET)
    orders = pd.DataFrame({"site": "a", "person": range(1234)})
    page = page_of(replace(plan, tables=plan.tables | {"orders": orders}))
    assert "Another 234 rows are left out here. See orders.csv." in page.texts


def test_a_run_with_no_finished_period(run, page_of):
    page = page_of(num_ics.Run(Ledger().tables(), run.record))
    assert "Nothing to show yet" in page.texts
    assert "0 of 3 periods" in page.source


def test_late_sites_tables_regions_and_no_loss(leaks, page_of):
    table = {"kind": "table", "amounts": [0, 4], "utility": [0, 1]}
    sites = [
        {"name": "late", "uses": "pumps", "model": table, "start": 2, "region": "hills"},
        {"name": "never", "uses": "pumps", "model": table, "start": 4, "end": 5},
    ]
    resources = {"pumps": {"supply": 0}, "unused": {"supply": 1}}
    scenario = leaks(sites=sites, resources=resources, regions=[{"name": "hills", "supply": {}}])
    page = page_of(num_ics.run(scenario, **QUIET))
    assert {"No site recorded any loss.", "Regions", "hills", "step 2"} <= set(page.texts)


@pytest.mark.parametrize(
    ("design", "heading", "charts"),
    [
        ({"runs": 1}, "Loss in each case", 2),
        ({"compare": ["equal"], "target_loss": 1}, "none tried", 1),
        ({"supply": [1, 2], "vary": {"period": [1, 5]}}, "period = 5, with 95% intervals", 6),
        ({"vary": {"period": [1, 5]}}, "by allocator, period, with 95% intervals", 2),
        ({"vary": {"resources.pumps.supply": [1, 2]}}, "Loss against supply", 3),
        ({"vary": {"resources.pumps.supply": [2, {0: 1, 2: 5}]}}, "Loss in each case", 2),
    ],
)
def test_studies_of_every_shape(design, heading, charts, leaks, page_of):
    design = {"runs": 2, "compare": ["equal", "need"]} | design
    page = page_of(num_ics.study(leaks(), **design, **QUIET))
    assert heading in page.texts
    assert len(page.charts) == charts
    assert not any("nan" in text.split() for text in page.texts)


def test_a_study_of_two_resources_and_no_loss(leaks, page_of):
    resources = {"pumps": {"supply": 1}, "bags": {"supply": 1}}
    supply = {"pumps": [1, 2], "bags": [0, 5]}
    scenario = leaks(size=0, resources=resources)
    page = page_of(num_ics.study(scenario, runs=2, supply=supply, compare=["equal"], **QUIET))
    assert "Supply of pumps" in page.charts[0]
    assert "Supply of bags" in page.charts[1]
