"""On a head and two workers, all on loopback."""

import json
import os
import signal
import socket
import sys
import threading
import time
from functools import partial
from importlib import import_module
from itertools import count

import numpy as np
import pytest

import num_ics
from num_ics.cluster.connection import at_home, connected, quiet
from num_ics.results.storage import PARTS, write_trial

run = partial(num_ics.run, progress=False)
local = partial(num_ics.run, backend="local", progress=False)


@pytest.fixture(scope="module")
def cluster():
    with quiet() as home:
        import ray
        from ray.cluster_utils import Cluster

        with at_home(home):
            head = {"num_cpus": 0, "include_dashboard": False}
            head |= {"no_monitor": True, "include_log_monitor": False}  # which no test needs
            # Ray would take a quarter of a minute to notice that a node is dead.
            head["_system_config"] = {"health_check_period_ms": 300}
            cluster = Cluster(initialize_head=True, head_node_args=head)
            cluster.add_node(num_cpus=2, resources={"radio": 1})
            cluster.add_node(num_cpus=2)
            ray.init(address=cluster.address, log_to_driver=False)
        cluster.home = home
        yield cluster
        ray.shutdown()
        cluster.shutdown()


def whereabouts(folder, name):
    """A hook that notes the node and the process of each call."""

    def hook(method, age, step):
        import ray

        (
            folder / f"{name} {method} {ray.get_runtime_context().get_node_id()} {os.getpid()}"
        ).touch()

    return hook


def seen(folder, field):
    return {path.name.split()[field] for path in folder.iterdir() if " " in path.name}


def once(marker, age, action):
    """A hook that acts in the middle of a period, the first time that it gets there."""

    def hook(method, now, step):
        if (method, now) == ("step", age) and not marker.exists():
            marker.touch()
            action()

    return hook


def test_sites_and_regions_work_on_both_workers(cluster, leaks, tmp_path, assert_same):
    import ray

    def scenario(hook):
        regions = [{"name": "state", "cap": 2, "parent": "nation"}, {"name": "nation", "supply": 1}]
        sites = [
            {"size": 9, "hook": hook("a"), "region": "state", "requires": {"radio": 1}},
            {"size": 7, "hook": hook("b"), "region": "nation"},
            {"size": 5, "hook": hook("c")},
            {"size": 8, "hook": hook("d")},
        ]
        return leaks(*sites, noise=0.3, regions=regions)

    assert_same(run(scenario(partial(whereabouts, tmp_path))), local(scenario(lambda name: None)))
    assert seen(tmp_path, 2) == {node.node_id for node in cluster.worker_nodes}
    assert len(seen(tmp_path, 3)) == 4
    radio = next(node["NodeID"] for node in ray.nodes() if "radio" in node["Resources"])
    assert {path.name.split()[2] for path in tmp_path.glob("a *")} == {radio}
    assert ray.is_initialized()


def test_a_stepper_frees_a_finished_sites_units_and_says_when_it_is_closed(cluster, leaks, awards):
    scenario = leaks(60, 0.1, resource={"least_stay": 6})
    with num_ics.Stepper(scenario, allocator="need", backend="ray") as stepper:
        stepper.advance()
        stepper.observe("a", size=0)
        stepper.advance()
    with pytest.raises(num_ics.InputError, match="stepper is closed"):
        stepper.advance()
    assert awards(stepper.result()) == [[4, 0], [0, 4]]


def test_many_sites_share_actors(cluster, leaks, tmp_path, monkeypatch, assert_same):
    sites = [{"size": size, "hook": whereabouts(tmp_path, size)} for size in range(1, 13)]
    with monkeypatch.context() as patch:
        patch.setattr("ray.cluster_resources", lambda: {"CPU": 1})
        result = run(leaks(*sites, supply=9, noise=0.3))
    assert_same(result, local(leaks(*range(1, 13), supply=9, noise=0.3)))
    assert len(seen(tmp_path, 3)) == 2


def test_a_heavy_site_borrows_idle_cores(cluster, leaks, tmp_path, assert_same):
    def slow(method, age, step):
        if method == "forecast":
            whereabouts(tmp_path, "a")(method, age, step)
            time.sleep(0.6 * (len(seen(tmp_path, 3)) < 2))

    keys = {"noise": 0.3, "steps": 1, "sampling": {"rollouts": 32 * 60, "refinements": 0}}
    assert_same(run(leaks({"size": 9, "hook": slow}, **keys)), local(leaks(9, **keys)))
    assert len(seen(tmp_path, 3)) > 1


def test_a_study_is_spread_out_and_survives_a_worker(cluster, leaks, tmp_path, assert_same):
    die = once(tmp_path / "died", 3, lambda: os.kill(os.getpid(), signal.SIGKILL))
    result = num_ics.study(leaks(9, {"size": 4, "hook": die}, noise=0.3), runs=4)
    assert (tmp_path / "died").exists()
    assert_same(result, num_ics.study(leaks(9, 4, noise=0.3), runs=4, backend="local"))


def test_a_study_that_fails_cancels_only_its_unfinished_runs(cluster, leaks, monkeypatch):
    import ray

    from num_ics.cluster.tasks import fan_out

    def work(seconds):
        time.sleep(seconds)
        raise num_ics.InputError("no water")

    cancel, had_ended = ray.cancel, []

    def note_and_cancel(call, force):
        had_ended.append(bool(ray.wait([call], timeout=0)[0]))  # which can abort this process
        cancel(call, force=force)

    monkeypatch.setattr(ray, "cancel", note_and_cancel)
    with pytest.raises(num_ics.InputError, match="no water"):
        list(fan_out(work, [0, 3600], {}, leaks(1)))
    assert had_ended == [False]


def test_a_killed_site_actor_changes_nothing(cluster, leaks, tmp_path, assert_same):
    die = once(tmp_path / "died", 3, lambda: os.kill(os.getpid(), signal.SIGKILL))
    assert_same(run(leaks(9, {"size": 4, "hook": die}, noise=0.3)), local(leaks(9, 4, noise=0.3)))
    assert (tmp_path / "died").exists()


def test_a_killed_coordinator_or_region_changes_nothing(cluster, leaks, monkeypatch, assert_same):
    import ray

    from num_ics.cluster.actors import Remote

    call, fuses, killed = Remote.call, {"clear": 3, "open_tier": 6}, []

    def sabotaged(self, method, *arguments):
        fuses[method] = fuses.get(method, 0) - 1
        if fuses[method] == 0:
            killed.append(method)
            os.kill(ray.get(self.actor.__ray_call__.remote(lambda _: os.getpid())), signal.SIGKILL)
        return call(self, method, *arguments)

    monkeypatch.setattr(Remote, "call", sabotaged)
    scenario = leaks(9, {"size": 4, "region": "r"}, noise=0.3, regions=[{"name": "r"}])
    assert_same(run(scenario), local(scenario))
    assert killed == ["clear", "open_tier"]


@pytest.mark.parametrize("moment", ["open_book", "clear", "close_market"])
def test_an_actor_that_dies_holding_samples_changes_nothing(
    cluster, leaks, monkeypatch, assert_same, moment
):
    import ray

    from num_ics.cluster.actors import Remote

    call, books, times = Remote.call, [], count(1)

    def sabotaged(self, method, *arguments):
        books.extend([self] * (method == "open_book"))
        if method == moment and next(times) in (1, 4):
            ray.kill(books[-1].actor)
        return call(self, method, *arguments)

    monkeypatch.setattr(Remote, "call", sabotaged)
    monkeypatch.setattr("ray.cluster_resources", lambda: {"CPU": 1})
    scenario = leaks(*range(1, 11), supply=9, noise=0.3)
    assert_same(run(scenario), local(scenario))
    assert next(times) > 4


def test_a_market_that_weighs_its_sites_concavity_together_is_the_same(
    cluster, leaks, monkeypatch, assert_same
):
    monkeypatch.setattr("ray.cluster_resources", lambda: {"CPU": 1})  # for two actors
    scenario = leaks(*range(1, 34), supply=30, noise=0.3)
    assert_same(run(scenario), local(scenario))


def test_a_death_in_look_ahead_does_not_lose_the_neighbours_samples(
    cluster, leaks, tmp_path, monkeypatch, assert_same
):
    def die_once_in_each_pass(method, age, step):
        if method == "forecast" and len(calls := list(tmp_path.iterdir())) < 4:
            (tmp_path / str(len(calls))).touch()
            if len(calls) in (0, 2):
                os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr("ray.cluster_resources", lambda: {"CPU": 1})
    sites = [*range(1, 10), {"size": 10, "hook": die_once_in_each_pass}]
    assert_same(run(leaks(*sites, noise=0.3)), local(leaks(*range(1, 11), noise=0.3)))


def test_of_many_sites_in_one_call_the_one_that_kills_its_actor_is_named(
    cluster, leaks, monkeypatch
):
    def die(method, age, step):
        if method == "forecast":
            os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr("ray.cluster_resources", lambda: {"CPU": 1})
    scenario = leaks(1, 2, {"size": 3, "hook": die}, *range(4, 11), faults={"retries": 0})
    with pytest.raises(num_ics.SiteError, match='site "c" failed at step 0: its process died'):
        run(scenario)


def test_schedules_with_stock_travel_and_mixing_outlive_an_actor(cluster, tmp_path, assert_same):
    class Town(num_ics.MixingSimulation):
        def __init__(self, share, marker=None):
            self.share, self.marker = share, marker

        def start(self, key):
            return {"share": np.array([self.share])}

        def infectious_share(self, state):
            return state["share"]

        def step_among(self, state, award, key, home, infectious):
            met = (home * state["share"] + infectious) * (1 + key % 5 / 9) / (1 + award)
            return num_ics.Step({"share": met}, met[0], award)

        def forecast_among(self, state, schedules, keys, *arguments):
            if self.marker and len(keys) > 2 and not self.marker.exists():  # among the finalists
                self.marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return super().forecast_among(state, schedules, keys, *arguments)

        def need(self, state):
            return state["share"][0]

    def scenario(marker):
        towns = {"a": Town(0.02, marker), "b": Town(0.0)}
        return num_ics.Scenario(
            **{"steps": 4, "period": 2, "horizon": 4, "sampling": {"rollouts": 4}},
            mixing={"b": {"a": 0.3}},
            resources={"doses": {"deliveries": {0: 6, 2: 3}, "lead_time": 1, "whole": True}},
            sites=[{"name": name, "uses": "doses", "model": town} for name, town in towns.items()],
        )

    assert_same(run(scenario(tmp_path / "died")), local(scenario(None)))
    assert (tmp_path / "died").exists()


def test_a_sites_arrays_arrive_writable_so_that_numba_compiles_once(cluster, leaks):
    class Mapped(num_ics.Simulation):
        def __init__(self):
            self.ground = np.zeros(100_000)

        def start(self, key):
            return {"cells": np.zeros(100_000)}

        def step(self, state, award, key):
            arrays = self.ground, state["cells"], award
            return num_ics.Step(state, float(sum(not a.flags.writeable for a in arrays)), award)

        def need(self, state):
            return 1

    result = run(leaks({"size": 0, "model": Mapped()}))
    assert (result.loss, result.samples["utility"].min()) == (0, 0)


def test_a_site_that_hangs_is_cut_short(cluster, leaks):
    def hang(method, age, step):
        time.sleep(3600 * ((method, age) == ("forecast", 2)))

    faults = {"deadline": 6, "retries": 0, "on_failure": "stale"}
    result = run(leaks(9, {"size": 4, "hook": hang}, faults=faults))
    assert result.explanations.query("stale")[["step", "site"]].to_numpy().tolist() == [[2, "b"]]
    assert "deadline of 6 s" in result.notes["note"].iloc[0]


def test_a_site_that_keeps_dying_is_named(cluster, leaks, tmp_path):
    def die(method, age, step):
        if age == 3:
            os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(num_ics.SiteError, match='site "a" failed at step 2: its process died'):
        run(leaks({"size": 4, "hook": die}, faults={"retries": 1}), tmp_path)
    assert num_ics.load_result(tmp_path).losses["step"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("requests", "message"),
    [
        ([{"GPU": 1}], 'site "a", key `requires`: no node'),
        ([{"radio": 1}] * 2, "2 radio together"),
        ([{"radio": 0.5, "CPU": 2}, {"radio": 0.5, "CPU": 1}], "cannot all be placed at once"),
    ],
)
def test_an_impossible_request_is_refused(cluster, leaks, requests, message):
    with pytest.raises(num_ics.InputError, match=message):
        run(leaks(*({"size": 1, "requires": request} for request in requests)))


def test_a_study_asks_for_the_most_that_any_case_requires(cluster, leaks):
    vary = {"sites.a.requires": [{"radio": 1}, {"radio": 2}]}
    with pytest.raises(num_ics.InputError, match=r"no node .*'radio': 2"):
        num_ics.study(leaks(1), runs=1, vary=vary, progress=False)


def test_a_users_own_connection_error_is_not_taken_for_a_lost_cluster(cluster):
    with pytest.raises(ConnectionError, match="the database"), connected(None):
        raise ConnectionError("the database")


@pytest.mark.parametrize(
    "requests",
    [[{"CPU": 1}, {"CPU": 1}, {"CPU": 2}, {}], [{"CPU": 2}, {"CPU": 2, "radio": 1}, {}, {}]],
)
def test_sites_may_hold_every_cpu(cluster, leaks, tmp_path, monkeypatch, requests):
    monkeypatch.setattr("num_ics.cluster.nodes.STARTUP", 90)
    sites = [
        {"size": 5, "requires": request, "hook": whereabouts(tmp_path, n)}
        for n, request in enumerate(requests)
    ]
    assert run(leaks(*sites)).loss == pytest.approx(4 * 6 * 5 / 2)
    assert seen(tmp_path, 2) == {node.node_id for node in cluster.worker_nodes}


def test_own_source_travels_and_is_never_stale(cluster, leaks, project):
    project.write(
        {
            "gauges.py": """
                from functools import cache

                @cache
                def factor():
                    from weirs.tables import FACTOR
                    return FACTOR

                def hook(method, age, step):
                    return step and step._replace(loss=step.loss * factor())
                """
        }
    )
    scenario = leaks({"size": 5, "hook": import_module("gauges").hook})
    for factor in (2, 3):
        project.write({"weirs/tables.py": f"FACTOR = {factor}"})
        assert run(scenario).loss == pytest.approx(6 * factor)
        study = num_ics.study(scenario, runs=8, compare="equal", progress=False)
        assert study.tables["runs"]["loss"].tolist() == pytest.approx([6 * factor] * 8)


@pytest.mark.parametrize("folder", ["project", "site-packages"])
def test_own_code_travels_and_a_missing_package_is_named(
    cluster, leaks, tmp_path, monkeypatch, folder
):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "gauges.py").write_text("def hook(*arguments): pass")
    monkeypatch.syspath_prepend(tmp_path / folder)
    scenario = leaks({"size": 5, "hook": __import__("gauges").hook})
    (tmp_path / folder / "gauges.py").unlink()
    try:
        if folder == "project":
            assert run(scenario).loss == pytest.approx(6)
        else:
            with pytest.raises(num_ics.InputError, match=r"lacks a package.*'gauges'. Install"):
                run(scenario)
    finally:
        del sys.modules["gauges"]


def test_another_version_on_the_nodes_is_refused(cluster, leaks, monkeypatch):
    monkeypatch.setattr("num_ics.cluster.nodes.version", lambda name: "0.0.0")
    with pytest.raises(num_ics.InputError, match=r"the driver has 0\.0\.0"):
        run(leaks(1))


def test_an_address_with_no_cluster_is_refused(cluster, command, towns):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        assert "timed out" in command("plan", towns, "--address", address, status=2).stderr
    assert "no cluster answers" in command("plan", towns, "--address", address, status=2).stderr
    assert "not an address" in command("plan", towns, "--address", "local", status=2).stderr


def test_a_wrong_token_is_refused(cluster, command, towns, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "0" * 64)
    refusal = command("plan", towns, "--address", cluster.address, status=2).stderr
    assert "cannot be joined" in refusal


def test_the_command_joins_by_address_and_ships_the_data(cluster, command, towns):
    towns.with_name("sites.py").write_text("raise SystemExit('a file of the user, not for Ray')")
    done = command("run", towns, "--out", "out", "--address", cluster.address, "--json")
    assert json.loads(done.stdout) == local(towns).to_dict()
    done = command("study", towns, "--out", "study", "--runs", 2, "--address", "auto", "--json")
    assert json.loads(done.stdout) == num_ics.study(towns, runs=2, backend="local").to_dict()


def test_a_lost_node_changes_nothing(cluster, leaks, tmp_path, assert_same):
    def stall():
        whereabouts(tmp_path, "b")("step", 3, None)
        time.sleep(3600)

    def pull_the_plug():
        while not seen(tmp_path, 2):
            time.sleep(0.05)
        node = next(node for node in cluster.worker_nodes if node.node_id in seen(tmp_path, 2))
        cluster.remove_node(node, allow_graceful=False)

    threading.Thread(target=pull_the_plug, daemon=True).start()
    result = run(leaks(9, {"size": 4, "hook": once(tmp_path / "stalled", 3, stall)}, 6, noise=0.3))
    assert_same(result, local(leaks(9, 4, 6, noise=0.3)))
    assert len(cluster.worker_nodes) == 1


def test_a_study_ends_when_its_last_worker_is_dead(cluster, leaks, tmp_path, monkeypatch):
    monkeypatch.setattr("num_ics.cluster.tasks._GRACE", 1)
    kept = []

    def write_and_pull_the_plug(folder, job, trial):
        write_trial(folder, job, trial)
        kept.append(job)
        for node in list(cluster.worker_nodes):
            cluster.remove_node(node, allow_graceful=False)

    study = partial(num_ics.study, leaks(9, 4, noise=0.3), runs=30, compare="equal", progress=False)
    with monkeypatch.context() as patch:
        patch.setattr("num_ics.api.study.runner.write_trial", write_and_pull_the_plug)
        with pytest.raises(num_ics.SiteError, match=r"lost its last node .* --resume"):
            study(tmp_path)
    assert len(list((tmp_path / PARTS).glob("*.json"))) == len(kept) > 0
    with at_home(cluster.home):
        cluster.add_node(num_cpus=2)
    assert study(tmp_path, resume=True).to_dict() == study(backend="local").to_dict()


def test_sites_on_a_map_give_the_local_numbers(cluster, assert_same):
    ground = {"vegetation": [[2] * 10] * 10, "outbreak": [[4, 4]]}
    scenario = num_ics.Scenario(
        **{"steps": 4, "period": 2, "horizon": 2, "sampling": {"rollouts": 8}},
        resources={"crews": {"supply": 1, "whole": True}},
        sites=[
            {"name": kind, "uses": "crews", "model": {"kind": kind} | ground}
            for kind in ("wildfire", "spread")
        ],
    )
    assert_same(run(scenario), local(scenario))


def test_a_fires_maps_are_those_of_the_local_backend(cluster, grass_fire, tmp_path):
    here = num_ics.write_maps(local(grass_fire), tmp_path / "here")
    there = num_ics.write_maps(run(grass_fire), tmp_path / "there")
    assert len(here) == 5
    assert [path.read_bytes() for path in here] == [path.read_bytes() for path in there]


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_early_stopping_gives_the_local_numbers(cluster, leaks, assert_same, bids):
    keys = {"noise": 0.3, "sampling": {"stop": "early"}, "market": {"bids": bids}}
    assert_same(run(leaks(9, 8, **keys)), local(leaks(9, 8, **keys)))


def test_a_season_gives_the_local_numbers(cluster, assert_same):
    size = {"draw": "uniform", "low": 1, "high": 4}
    region = {"kind": "seir", "population": {"all": 1000}, "latent_days": 2, "infectious_days": 4}
    region |= {"r0": size | {"shared": "r0"}, "loss": "infections", "infected": 10}
    sites = [{"name": name, "model": region, "solver": {"kind": "proportional"}} for name in "ab"]
    flood = {"kind": "demand", "demand": {0: size}}
    sites.append({"name": "flood", "model": flood, "arises": {"rate": 0.3, "lasts": 4}})
    scenario = num_ics.Scenario(
        **{"steps": 8, "period": 5, "horizon": 5, "mixing": {"a": {"b": 0.1}}},
        resources={"pumps": {"supply": 3}},
        sites=[site | {"uses": "pumps"} for site in sites],
    )
    for work in (num_ics.run, partial(num_ics.study, runs=2, compare="need")):
        assert_same(work(scenario, backend="ray"), work(scenario, backend="local"))
