import json
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

import num_ics
from num_ics import plots
from num_ics.cli import display
from num_ics.report.workbook import write_workbook
from num_ics.results.dates import with_dates
from sites.calendar import Calendar

MODEL = {"kind": "table", "amounts": [0, 5], "utility": [-5, 0]}
KEYS = {
    "steps": 28,
    "period": 7,
    "horizon": 7,
    "resources": {"doses": {"supply": {0: 4, 7: 3}}},
    "regions": [{"name": "r"}],
    "sites": [{"name": "a", "uses": "doses", "model": MODEL, "region": "r"}],
}
DAILY = {"start_date": "2021-01-25", "step_length": "1 day"}
ZONED = {"start_date": "2021-01-25T13:00+01:00", "step_length": "30 minutes"}


def run(calendar, out=None):
    return num_ics.run(KEYS | calendar, out, backend="local", progress=False)


@pytest.mark.parametrize(
    ("calendar", "second", "in_excel", "in_words"),
    [
        (DAILY, "2021-02-01", datetime(2021, 2, 1), "from 2021-01-25 to 2021-02-21"),
        (
            ZONED,
            "2021-01-25T16:30:00+01:00",
            datetime(2021, 1, 25, 16, 30),
            "from 2021-01-25 13:00 to 2021-01-26 03:00",
        ),
    ],
)
def test_every_output_has_dates(calendar, second, in_excel, in_words, tmp_path, capsys):
    result = run(calendar, tmp_path)
    start, length = pd.Timestamp(calendar["start_date"]), pd.Timedelta(calendar["step_length"])
    loaded = num_ics.load_result(tmp_path)
    for name in result.tables.keys() - {"impacts"}:  # whose rows are for the whole run
        table = result.tables[name]
        assert [column for column in table if column != "run"][:2] == ["step", "date"]
        assert list(table["date"]) == [start + step * length for step in table["step"]]
        pd.testing.assert_frame_equal(loaded.tables[name], table)
    assert '"date"' not in (tmp_path / "parts/0.json").read_text()
    assert pd.Timestamp(pd.read_csv(tmp_path / "allocations.csv")["date"][1]) == pd.Timestamp(
        second
    )

    display.result(result, None, as_json=True)
    assert json.loads(capsys.readouterr().out)["periods"][1]["date"] == second
    write_workbook(result, tmp_path / "book.xlsx")
    assert openpyxl.load_workbook(tmp_path / "book.xlsx")["prices"]["B3"].value == in_excel
    page = (tmp_path / "report.html").read_text()
    assert in_words in page
    assert "at step" not in page
    assert ">Step<" not in page


def test_the_ticks_of_a_chart_stand_at_their_dates():
    result = run(DAILY)
    for chart in (plots.allocations(result), plots.prices(result), plots.losses(result)):
        ticks = {
            tick.get_text(): tick.get_position()[0] for tick in chart.axes[0].get_xticklabels()
        }
        assert ticks["01 Feb"] == 7


def test_a_plan_names_its_date(capsys):
    plan = num_ics.plan(KEYS | DAILY, progress=False)
    assert json.loads(json.dumps(plan.to_dict()))["date"] == "2021-01-25"
    display.result(plan, None, as_json=False)
    assert "2021-01-25" in capsys.readouterr().out


def test_any_column_of_steps_gets_its_dates_once():
    calendar = Calendar.of("2021-01-25", "1 week")
    tables = {"moves": pd.DataFrame({"start": [0, 1], "arrives": [2, None], "amount": [1, 1]})}
    dated = with_dates(with_dates(tables, calendar), calendar)["moves"]
    assert list(dated) == ["start", "start_date", "arrives", "arrives_date", "amount"]
    assert dated["arrives_date"].tolist() == [pd.Timestamp("2021-02-08"), pd.NaT]
    assert list(tables["moves"]) == ["start", "arrives", "amount"]


def test_without_a_calendar_there_are_no_dates():
    assert not any("date" in table for table in run({"step_length": "1 day"}).tables.values())
