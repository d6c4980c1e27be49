import errno
import hashlib
import io
import json
import logging
import os
import runpy
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rasterio.crs import CRS

import num_ics
from num_ics.results.tables import COLUMNS, TIME_TABLES

run = partial(num_ics.run, backend="local", progress=False)
study = partial(
    num_ics.study,
    runs=3,
    supply=[1, 3],
    compare=["market", "equal"],
    backend="local",
    progress=False,
)
STORED = Path(__file__).parents[1] / "stored"


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def test_results_load_back_whole(towns, tmp_path, assert_same, no_report):
    table = pd.DataFrame(
        {"site": ["NA", "NA", "007", "007"], "x": [0, 1] * 2, "loss": [3, 1, 2, 1]}
    )
    for name, make in {"run": run, "plan": num_ics.plan, "study": study}.items():
        result = make(towns, tmp_path / name)
        loaded = num_ics.load_result(tmp_path / name)
        assert_same(loaded, result)
        assert (loaded.to_dict(), loaded.record) == (result.to_dict(), result.record)
    assert_same(
        num_ics.allocate(table, 1, tmp_path / "market"), num_ics.load_result(tmp_path / "market")
    )


def test_the_record_says_what_the_result_was_made_from(towns, tmp_path):
    record = run(towns, seed=8).record
    digest = hashlib.sha256((tmp_path / "contacts.csv").read_bytes()).hexdigest()
    model = record["scenario"]["sites"][1]["model"]
    assert model["contacts"]["file"] == {"file": "contacts.csv", "sha256": digest}
    assert (record["seed"], model["transmission"]) == (8, 0.02)
    assert record["versions"]["numpy"] == np.__version__


def test_allocations_are_on_disk_after_each_period(leaks, tmp_path, no_report):
    seen = []

    def look(method, age, step):
        if method == "step":
            seen.append((tmp_path / "allocations.csv").read_text().splitlines())

    run(leaks({"size": 1, "hook": look}), tmp_path)
    assert seen[-1] == ["step,site,resource,amount", "0,a,pumps,4", "2,a,pumps,4"]
    assert [len(lines) for lines in seen] == [1, 1, 2, 2, 3, 3]


def test_a_name_never_becomes_a_formula(leaks, tmp_path, no_report):
    names = ["=1+1", "@x", "-5", "../up", "-a"]
    run(leaks(*({"size": 1, "name": name} for name in names)), tmp_path / "out")
    written = pd.read_csv(tmp_path / "out" / "allocations.csv")["site"].unique().tolist()
    assert written == ["'=1+1", "'@x", "-5", "../up", "'-a"]
    assert num_ics.load_result(tmp_path / "out").allocations["site"].unique().tolist() == names
    assert os.listdir(tmp_path) == ["out"]  # noqa: PTH208


def test_nothing_is_overwritten_unasked(leaks, tmp_path, no_report):
    (tmp_path / "mine.txt").write_text("keep")
    run(leaks(1), tmp_path)
    before = tables(tmp_path)
    with pytest.raises(num_ics.InputError, match="holds a result already"):
        run(leaks(2), tmp_path)
    assert tables(tmp_path) == before
    assert run(leaks(2), tmp_path, overwrite=True).loss == num_ics.load_result(tmp_path).loss
    assert (tmp_path / "mine.txt").read_text() == "keep"


def test_a_users_files_are_never_replaced(tmp_path, no_report):
    samples = "site,x,loss\na,0,2\na,1,1\n"
    num_ics.allocate(pd.read_csv(io.StringIO(samples)), 1, tmp_path / "result")
    for folder in (tmp_path, tmp_path / "result"):
        (folder / "samples.csv").write_text(samples)
        with pytest.raises(num_ics.InputError, match="is yours"):
            num_ics.allocate(folder / "samples.csv", 1, folder, overwrite=True)
        assert (folder / "samples.csv").read_text() == samples


def test_a_stock_file_is_the_users_unless_the_result_has_stock(leaks, tmp_path, no_report):
    stocked = leaks(1, resources={"pumps": {"deliveries": {0: 6}}})
    (tmp_path / "stock.csv").write_text("mine")
    run(leaks(1), tmp_path)
    run(leaks(2), tmp_path, overwrite=True)
    with pytest.raises(num_ics.InputError, match=r"stock\.csv is yours"):
        run(stocked, tmp_path, overwrite=True)
    assert (tmp_path / "stock.csv").read_text() == "mine"

    run(stocked, tmp_path / "out")
    assert "stock.csv" in tables(tmp_path / "out")
    run(leaks(1), tmp_path / "out", overwrite=True)
    assert not {f"{name}.csv" for name in TIME_TABLES} & tables(tmp_path / "out").keys()


def test_work_that_fails_to_start_leaves_the_old_result(towns, tmp_path, leaks, no_report):
    loss, unknown = run(towns, tmp_path / "out").loss, {"sites.east.observed.infected": [999]}
    with pytest.raises(num_ics.InputError, match="key `observed`"):
        run(num_ics.load(towns).changed(unknown), tmp_path / "out", overwrite=True)
    with pytest.raises(num_ics.InputError, match="not an address"):
        run(towns, tmp_path / "out", overwrite=True, backend="ray", address="nowhere")
    with pytest.raises(num_ics.SiteError):
        run(leaks(np.nan), tmp_path / "out", overwrite=True)
    assert num_ics.load_result(tmp_path / "out").loss == loss


def test_resuming_sees_a_new_order_and_a_sites_own_data(leaks, tmp_path, no_report):
    def scenario(order="pumps bags", depth=1, faults=1):
        made = leaks(1, resources={name: {"supply": 1} for name in order.split()})
        made.sites[0].model.wells = pd.DataFrame({"depth": [depth]})
        made.sites[0].model.faults = faults
        return made

    run(scenario(), tmp_path)
    for key, value in ("order", "bags pumps"), ("depth", 2), ("faults", 2):
        with pytest.raises(num_ics.InputError, match=key.replace("depth", "wells")):
            run(scenario(**{key: value}), tmp_path, resume=True)


def test_two_runs_cannot_share_a_folder(leaks, tmp_path, no_report):
    refusals = []

    def intrude(*_):
        with pytest.raises(num_ics.InputError, match="another run is writing") as caught:
            run(leaks(1), tmp_path, overwrite=True)
        refusals.append(caught)

    run(leaks({"size": 1, "hook": intrude}), tmp_path)
    assert refusals


def test_resuming_names_what_has_changed(towns, tmp_path, leaks, no_report):
    out = tmp_path / "out"
    run(towns, out)
    run(num_ics.load(towns).changed({"faults.retries": 5}), out, resume=True)
    with pytest.raises(num_ics.InputError, match="`seed` was 3 and is now 4"):
        run(towns, out, seed=4, resume=True)
    with pytest.raises(num_ics.InputError, match="`allocator` was 'market'"):
        run(towns, out, allocator="equal", resume=True)
    with (tmp_path / "contacts.csv").open("a") as file:
        file.write("p1,p20\n")
    with pytest.raises(
        num_ics.InputError, match=r"west.model.contacts.file` \(contacts.csv\) has changed"
    ):
        run(towns, out, resume=True)

    run(leaks(1), tmp_path / "own")
    with pytest.raises(num_ics.InputError, match=r"`sites.a.model.size` was 1 and is now 2"):
        run(leaks(2), tmp_path / "own", resume=True)


def by_closure(share):
    calls = []

    def split(situation):
        calls.append(situation.step)
        return {"a": {"pumps": share}}

    return split


def by_default(share):
    return lambda situation, share=share: {"a": {"pumps": share}}


def by_partial(share):
    return partial(lambda share, situation: {"a": {"pumps": share}}, share)


class ByAttribute:
    def __init__(self, share):
        self.shares, self.log = {"a": {"pumps": share}}, logging.getLogger("mine")

    def __call__(self, situation):
        return self.shares


@pytest.mark.parametrize(
    "make", [by_closure, by_default, by_partial, ByAttribute, lambda n: ByAttribute(n).__call__]
)
def test_resuming_sees_an_allocators_parameters(leaks, tmp_path, make, no_report):
    for job, key in (run, "allocator"), (partial(study, supply=[4]), "compare"):
        allocator = make(1)
        job(leaks(1), tmp_path / key, **{key: allocator})
        job(leaks(1), tmp_path / key, resume=True, **{key: allocator})
        with pytest.raises(num_ics.InputError, match=r"`allocator .* was 1 and is now 2"):
            job(leaks(1), tmp_path / key, resume=True, **{key: make(2)})


@pytest.mark.parametrize("change", ["edited", "removed", "added"])
def test_resuming_sees_the_projection_beside_a_grid(leaks, tmp_path, change, no_report):
    grid, projection = tmp_path / "cost.asc", tmp_path / "cost.prj"
    grid.write_text("ncols 2\nnrows 2\nxllcorner 5e5\nyllcorner 4e6\ncellsize 30\n1 1\n1 1\n")
    if change != "added":
        projection.write_text(CRS.from_epsg(32612).to_wkt())
    model = {"kind": "lattice", "size": [2, 2], "fire_size": 1, "cost": grid}
    job = partial(run, leaks({"size": 0, "model": model}), tmp_path / "out", allocator="equal")
    job()
    projection.write_text(CRS.from_epsg(32613).to_wkt())
    if change == "removed":
        projection.unlink()
    with pytest.raises(num_ics.InputError, match=r"cost\.prj.*has changed"):
        job(resume=True)


def test_a_key_that_is_newer_than_the_folder_is_no_change_at_its_default(
    leaks, tmp_path, no_report
):
    run(leaks(1), tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    del record["scenario"]["resources"]["pumps"]["move_cost"]
    (tmp_path / "result.json").write_text(json.dumps(record))
    with pytest.raises(num_ics.InputError, match="move_cost` was unset and is now 1"):
        run(leaks(1, resource={"move_cost": 1}), tmp_path, resume=True)
    assert run(leaks(1), tmp_path, resume=True).loss == pytest.approx(1.2)


@pytest.mark.parametrize(
    "fault",
    [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()],
    ids=["full disk", "Ctrl-C"],
)
def test_a_fault_at_any_write_loses_nothing(leaks, tmp_path, monkeypatch, fault, no_report):
    scenario, sync = leaks(9, 4, noise=0.3, resource={"move_cost": 0.1}), os.fsync
    run(scenario, tmp_path / "whole")
    for writes in range(14):
        left = iter(range(writes))

        def failing(descriptor, left=left):
            if next(left, None) is None:
                os.ftruncate(descriptor, 7)
                raise fault

        monkeypatch.setattr(os, "fsync", failing)
        with pytest.raises(type(fault)):
            run(scenario, tmp_path / str(writes))
        monkeypatch.setattr(os, "fsync", sync)
        run(scenario, tmp_path / str(writes), resume=True)
        assert tables(tmp_path / str(writes)) == tables(tmp_path / "whole")


# Forks once for each folder, and has the child kill itself just before its nth file operation.
KILLER = """
import os, signal, sys
import num_ics, num_ics.report.page

num_ics.report.page.write_report = lambda result, path: None
job, scenario, *moments = sys.argv[1:]
options = {"backend": "local", "progress": False, "resume": True}
if job == "study":
    options |= {"runs": 3, "supply": [1, 3], "compare": ["market", "equal"]}
getattr(num_ics, job)(scenario, "whole", **options)

def die(event, arguments):
    global left
    if event in ("open", "os.rename") and "killed" in str(arguments[0]):
        left -= 1
        if left < 0:
            os.kill(os.getpid(), signal.SIGKILL)

for moment in moments:
    if not (child := os.fork()):
        left = int(moment)
        sys.addaudithook(die)
        getattr(num_ics, job)(scenario, f"killed-{moment}", **options)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has loaded NumPy")
@pytest.mark.parametrize(("job", "operations"), [(run, 55), (study, 35)], ids=["run", "study"])
def test_killed_at_any_moment_it_resumes_to_the_same_tables(
    towns, tmp_path, job, operations, no_report
):
    moments = np.random.default_rng(0).choice(operations, 16, replace=False).astype(str)
    line = [sys.executable, "-c", KILLER, job.func.__name__, towns, *moments]
    killer = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert killer.stdout.split() == [str(-signal.SIGKILL)] * len(moments)
    for moment in moments:
        job(towns, tmp_path / f"killed-{moment}", resume=True)
        assert tables(tmp_path / f"killed-{moment}") == tables(tmp_path / "whole")


@pytest.mark.parametrize("name", ["result.json", "checkpoint.npz", "parts/1.json"])
def test_a_damaged_file_is_named(leaks, tmp_path, name, no_report):
    run(leaks(1), tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:40])
    with pytest.raises(num_ics.InputError, match=f"{name} is missing or damaged"):
        num_ics.load_result(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 99}', "Upgrade"), ("[]", "not the record of a result")]
)
def test_a_later_format_or_another_file_is_refused(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(num_ics.InputError, match=message):
        num_ics.load_result(tmp_path)


@pytest.fixture(scope="module", params=[*sorted(p.name for p in STORED.glob("format-*")), "today"])
def stored(request, tmp_path_factory):
    """What each released format wrote, which is never regenerated, and what this version does."""
    if request.param != "today":
        return STORED / request.param
    folder = tmp_path_factory.mktemp("stored") / "today"
    runpy.run_path(str(STORED / "store.py"))["store"](folder)
    return folder


CAME_WITH = {"search": "format-3", "fire": "format-4"}


@pytest.mark.parametrize("kind", ["run", "plan", "market", "study", *CAME_WITH])
def test_a_stored_folder_opens_with_the_tables_that_were_written(stored, kind, tmp_path):
    if stored.name < CAME_WITH.get(kind, ""):
        pytest.skip(f"this kind of folder is stored from {CAME_WITH[kind]} on")
    result = num_ics.load_result(stored / kind)
    paths = list((stored / kind).glob("*.csv"))
    assert {path.stem for path in paths} == {name for name, t in result.tables.items() if len(t)}
    for path in paths:
        written = pd.read_csv(path, dtype={"person": str})
        # By way of text, in which dates, blank names and missing numbers all have one form.
        text = result.tables[path.stem][written.columns].to_csv(index=False)
        pd.testing.assert_frame_equal(
            pd.read_csv(io.StringIO(text), dtype={"person": str}), written, check_dtype=False
        )
    json.dumps(result.to_dict(), allow_nan=False)
    num_ics.write_workbook(result, tmp_path / "tables.xlsx")


def test_stored_runs_keep_their_units_and_their_maps_over_time(stored):
    if stored.name < "format-4":
        pytest.skip("units and maps over time came with format 4")
    mixed, fire = (num_ics.load_result(stored / name) for name in ("run", "fire"))
    assert list(mixed.moments["forest"]) == [*mixed.markets["step"], 6]
    last, at_the_end = mixed.moments["forest"][6], mixed.pictures["forest"]
    np.testing.assert_array_equal(last.values, at_the_end.values)
    burnt_hectares = np.isfinite(fire.fires["grass"].arrival).sum() * 20**2 / 1e4
    assert fire.impacts["unit"].item() == "hectares"
    assert fire.impacts["amount"].item() == pytest.approx(burnt_hectares)
    assert fire.record["compared"]["equal"]["loss"] > 0


def test_a_stored_run_that_was_cut_short_goes_on(stored, tmp_path, assert_same):
    shutil.copytree(stored / "cut-short", tmp_path / "out")
    begun, whole = (num_ics.load_result(stored / name) for name in ("cut-short", "run"))
    resumed = run(stored / "scenario.toml", tmp_path / "out", resume=True)
    assert 0 < len(begun.markets) < len(resumed.markets)
    for name in COLUMNS:  # the tables that grow by periods
        table = begun.tables[name]
        pd.testing.assert_frame_equal(resumed.tables[name].head(len(table)), table)
    pd.testing.assert_frame_equal(resumed.allocations, whole.allocations)
    assert resumed.loss == pytest.approx(whole.loss, rel=1e-4)
    assert_same(num_ics.load_result(tmp_path / "out"), resumed)  # its parts may be of two formats


@pytest.mark.parametrize("kind", ["run", "plan", "market"])
def test_format_1_gains_what_it_lacked(kind):
    result = num_ics.load_result(STORED / "format-1" / kind)
    assert all(list(result.tables[name]) == list(columns) for name, columns in COLUMNS.items())
    assert all(result.tables[name].empty for name in TIME_TABLES)
    assert set(result.markets["gap_covers"]) == {"curves"}
    assert not result.regions["lent"].any()


def test_a_stored_study_goes_on_and_gains_todays_intervals(stored, tmp_path, no_report):
    shutil.copytree(stored / "study", tmp_path / "out")
    begun = num_ics.load_result(stored / "study")
    levels = begun.summary["supply"].unique() if len(begun.unit_values) else None
    asked = {"runs": 3, "supply": levels, "compare": ["market", "equal"], "backend": "local"}
    resumed = num_ics.study(stored / "scenario.toml", tmp_path / "out", resume=True, **asked)
    pd.testing.assert_frame_equal(resumed.runs.query("run < 2").reset_index(drop=True), begun.runs)
    assert (resumed.summary["runs"] == 3).all()
    assert len(resumed.site_differences)
    assert num_ics.load_result(tmp_path / "out").to_dict() == resumed.to_dict()


def test_resuming_spares_a_file_that_has_the_name_of_a_newer_table(tmp_path):
    earlier = shutil.copytree(STORED / "format-3", tmp_path / "format-3")
    own = earlier / "cut-short" / "impacts.csv"
    own.write_text("mine")
    with pytest.raises(num_ics.InputError, match=r"impacts\.csv is yours"):
        run(earlier / "scenario.toml", own.parent, resume=True)
    assert own.read_text() == "mine"
