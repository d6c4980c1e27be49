import json
import subprocess
import sys
from unittest.mock import Mock, patch

import pytest

from num_ics.api.repeats import RepeatFilter
from num_ics.cli import main

SAMPLES = "site,crews,loss\n[bold]a,0,9\n[bold]a,1,4\n[bold]a,2,3\nb,0,7\nb,1,4\nb,2,2\n"
MARKET = {"allocation", "prices", "utility", "gap", "rounds"}


@pytest.fixture
def samples(tmp_path):
    (tmp_path / "samples.csv").write_text(SAMPLES)
    return "samples.csv"


def test_allocate(command, samples):
    market = json.loads(
        command("allocate", samples, "--supply", "crews=3", "--whole", "--json").stdout
    )
    assert market["allocation"] == {"[bold]a": {"crews": 1}, "b": {"crews": 2}}
    assert (market["prices"], market["utility"], market["gap"]) == ({"crews": 1}, -6, 0)
    assert "1 to [bold]a" in command("allocate", samples, "--supply", 3).stdout


def test_run_plan_and_study(command, towns, tmp_path):
    run = json.loads(
        command("run", towns, "--out", "run", "--backend", "local", "--excel", "--json").stdout
    )
    assert [period["step"] for period in run["periods"]] == [0, 2, 4, 6, 8, 10]
    assert run["periods"][0].keys() > MARKET
    assert {"allocations.csv", "report.html", "tables.xlsx"} < {
        p.name for p in (tmp_path / "run").iterdir()
    }

    plan = json.loads(command("plan", towns, "--json").stdout)
    assert {key: plan[key] for key in MARKET} == {key: run["periods"][0][key] for key in MARKET}
    assert (plan["sites"]["west"]["nodes"], plan["sites"]["west"]["edges"]) == (30, 90)

    flags = "--runs", 3, "--supply", "0,3", "--compare", "market,equal", "--backend", "local"
    study = json.loads(command("study", towns, "--out", "study", *flags, "--json").stdout)
    assert [(row["supply"], row["allocator"], row["runs"]) for row in study["summary"]] == [
        (supply, allocator, 3) for supply in (0, 3) for allocator in ("market", "equal")
    ]
    assert all(
        row["loss_ci"][0] <= row["loss_mean"] <= row["loss_ci"][1] for row in study["summary"]
    )
    answer = command(
        "study", towns, "--out", "study", *flags, "--resume", "--target-loss", 99
    ).stdout
    assert "within 99 deaths in 90% of runs: 0 with" in " ".join(answer.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nowhere.toml --out o", "nowhere.toml: there is no such file"),
        ("run towns.toml --out towns.toml", "cannot be used as a folder"),
        ("run towns.toml --out o --seed -1", "key `seed`"),
        ("run towns.toml --out o --backend local --address auto", "Drop one"),
        ("allocate samples.csv --supply two", '"two" is not a number'),
        ("allocate samples.csv --supply 2,5", "with a point for decimals"),
        ("allocate towns.toml --supply 2", "towns.toml"),
        ("train towns.toml --site north --out w", 'no site is named "north"'),
        ("train towns.toml --site east --out samples.csv", "exists already"),
        ("init demmo o", "Did you mean `demo`?"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(
    towns, samples, tmp_path, monkeypatch, capsys, line, message
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["num-ics", *line.split(), "--json"])
    monkeypatch.setattr("num_ics.cli.gc", Mock())  # whose settings are for a process of its own
    with pytest.raises(SystemExit) as ended:
        main()
    printed = capsys.readouterr()
    assert (ended.value.code, printed.out, message in printed.err) == (2, "", True)
    assert "Traceback" not in printed.err
    assert not (tmp_path / "o").exists()


SHORT_FORECAST = """
steps = 2
period = 2
horizon = 2
resources.beds.supply = 1
sites = [{ name = "ward", uses = "beds", model = { kind = "demand", demand = "need.csv" } }]
"""


@pytest.mark.parametrize(
    "line", ["plan", "run --out o", "study --out o --runs 1 --vary period=1,2"]
)
def test_a_warning_is_printed_once(tmp_path, monkeypatch, capsys, no_report, line):
    (tmp_path / "need.csv").write_text("step,demand\n0,3\n")
    (tmp_path / "ward.toml").write_text(SHORT_FORECAST)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["num-ics", *line.split(), "ward.toml", "--backend", "local"])
    monkeypatch.setattr("num_ics.cli.gc", Mock())
    monkeypatch.setattr("num_ics.cli.log._repeats", RepeatFilter())
    with patch("logging.root.handlers", []), pytest.raises(SystemExit, match="0"):
        main()  # which sets up the log only if nobody has
    printed = capsys.readouterr()
    assert printed.err.count('warning: site "ward": need.csv has nothing from step 1 on') == 1
    assert "need.csv" not in printed.out


@pytest.mark.parametrize("line", ["--help", "allocate samples.csv --supply 2", "plan towns.toml"])
def test_neither_ray_nor_torch_is_imported_without_need(towns, samples, tmp_path, line):
    python = [sys.executable, "-X", "importtime", "-m", "num_ics", *line.split()]
    log = subprocess.run(python, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    imported = {entry.rpartition("|")[2].strip() for entry in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"ray", "torch"}


@pytest.mark.parametrize("name", ["sites", "coordinator"])
def test_a_users_file_that_hides_our_package_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("")
    (tmp_path / "script.py").write_text("import num_ics")
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"{name}.py hides the `{name}` package of num-ics. Rename" in done.stderr
