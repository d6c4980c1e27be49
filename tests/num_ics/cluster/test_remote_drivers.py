"""Ray Client and job submission, which need the `cluster` extra, against one node on loopback."""

import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import count
from types import SimpleNamespace
from unittest.mock import Mock, patch

import pytest

import num_ics
from num_ics.cluster.connection import at_home, connected, quiet

local = partial(num_ics.run, backend="local", progress=False)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(port):
    """Ray's client server listens only some time after its node has started."""
    for _ in range(1200):
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.1)
    pytest.fail("Ray's client server did not start")


@pytest.fixture(scope="module")
def head():
    pytest.importorskip("grpc", reason="needs the `cluster` extra")
    ports = {"ray_client_server_port": free_port(), "dashboard_port": free_port()}
    with quiet() as home:
        from ray.cluster_utils import Cluster

        node = {"num_cpus": 2, "resources": {"radio": 1}, "include_dashboard": True}
        node |= {"dashboard_host": "127.0.0.1", "dashboard_agent_listen_port": free_port()}
        with (
            at_home(home),
            patch.dict(os.environ, GRPC_ENABLE_FORK_SUPPORT="0"),
        ):  # as the manual says
            cluster = Cluster(initialize_head=True, head_node_args=node | ports)
        client, jobs = ports.values()
        wait_for(client)
        yield SimpleNamespace(client=f"ray://127.0.0.1:{client}", jobs=f"http://127.0.0.1:{jobs}")
        cluster.shutdown()


def test_a_job_runs_a_study_from_its_own_files(head, tmp_path, assert_same):
    (sent := tmp_path / "sent").mkdir()
    (sent / "need.csv").write_text("step,demand\n0,3\n1,5\n2,2\n3,6\n")
    (sent / "scenario.toml").write_text(
        "steps = 4\nperiod = 2\nhorizon = 2\nresources.beds = { supply = 4, whole = true }\n"
        + "".join(
            f'[[sites]]\nname = "{name}"\nuses = "beds"\nweight = {weight}\n'
            'model = { kind = "demand", demand = "need.csv" }\n'
            for name, weight in (("east", 1), ("west", 2))
        )
    )
    job = [sys.executable, "-m", "num_ics", "study", "scenario.toml", "--runs", "2"]
    job += ["--supply", "4,8", "--out", str(tmp_path / "out"), "--address", "auto", "--resume"]
    submit = [sys.executable, "-m", "ray.scripts.scripts", "job", "submit", "--address", head.jobs]
    line = [*submit, "--working-dir", ".", "--", *job]
    done = subprocess.run(line, cwd=sent, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, f"{shlex.join(line)}\n{done.stdout}{done.stderr}"
    expected = num_ics.study(sent / "scenario.toml", runs=2, supply=[4, 8], backend="local")
    assert_same(num_ics.load_result(tmp_path / "out"), expected)
    assert num_ics.load_result(tmp_path / "out").record["title"] == "scenario"
    assert "Ray deletes" not in done.stdout


def test_a_result_in_a_jobs_temporary_folder_is_warned_of(leaks, tmp_path, monkeypatch, caplog):
    (copy := tmp_path / "runtime_resources/working_dir_files/_ray_pkg_0").mkdir(parents=True)
    monkeypatch.chdir(copy)
    local(leaks(1, steps=1), "out")
    assert "out is inside this job's copy of the working folder" in caplog.text


def test_a_client_runs_with_regions_requests_and_a_death(head, leaks, tmp_path, assert_same):
    import ray

    def die_once(method, age, step):
        if (method, age) == ("step", 3) and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)

    def scenario(hook):
        sites = {"size": 9, "requires": {"radio": 1}}, {"size": 4, "region": "r", "hook": hook}
        return leaks(*sites, noise=0.3, regions=[{"name": "r", "cap": 2}])

    assert_same(num_ics.run(scenario(die_once), address=head.client), local(scenario(None)))
    assert (tmp_path / "died").exists()
    assert not ray.is_initialized()


def test_a_callers_own_client_serves_studies_and_reports_faults(
    head, leaks, project, monkeypatch, assert_same
):
    import ray

    from num_ics.cluster.actors import Remote

    call, killed = Remote.call, []

    def sabotaged(self, method, *arguments):
        if method == "clear" and not killed:
            killed.append(ray.kill(self.actor))
        return call(self, method, *arguments)

    def fail(method, age, step):
        raise RuntimeError("no water")

    project.write({"gauges.py": "def hook(_, age, step): return step and step._replace(loss=age)"})
    scenario = leaks(9, {"size": 4, "hook": import_module("gauges").hook}, noise=0.3)
    with ray.init(head.client):
        study = partial(num_ics.study, runs=3, progress=False)
        assert_same(study(scenario), study(scenario, backend="local"))
        with pytest.raises(num_ics.SiteError, match=r'site "a" failed .* no water'):
            study(leaks({"size": 1, "hook": fail}))
        monkeypatch.setattr(Remote, "call", sabotaged)
        assert_same(num_ics.run(scenario), local(scenario))
        assert killed
        assert ray.is_initialized()


def test_a_lost_connection_is_named_and_starts_no_other_ray(head, leaks, tmp_path, monkeypatch):
    import ray

    from num_ics.cluster.actors import Remote

    call, clearings, starts = Remote.call, count(1), []

    def disconnect(self, method, *arguments):
        if method == "clear" and next(clearings) == 2:
            monkeypatch.setattr(ray, "init", lambda: starts.append("a bare start"))
            ray.shutdown()
        return call(self, method, *arguments)

    monkeypatch.setattr(Remote, "call", disconnect)
    with pytest.raises(num_ics.SiteError, match=r"connection to the cluster was lost.*--resume"):
        num_ics.run(leaks(9, sampling={"refinements": 0}), tmp_path, address=head.client)
    assert not starts
    assert num_ics.load_result(tmp_path).losses["step"].tolist() == [0, 1]


def test_a_client_address_without_the_extra_says_what_to_install(leaks, monkeypatch):
    monkeypatch.setattr("num_ics.cluster.connection.find_spec", lambda name: None)
    with pytest.raises(num_ics.InputError, match="`cluster` extra"):
        num_ics.run(leaks(1), address=f"ray://127.0.0.1:{free_port()}")


@pytest.mark.parametrize(
    ("failure", "attempts", "message"),
    [
        ("Starting Ray client server failed.", 3, "failed 3 times to start a client server"),
        ("Proxy failed to Connect to backend!", 3, "CHECK_CHANNEL_TIMEOUT_S=120"),
        ("Invalid or missing authentication token.", 1, "Check the address and the token"),
    ],
)
def test_only_a_failed_client_server_is_tried_again(head, monkeypatch, failure, attempts, message):
    refuse = Mock(side_effect=ConnectionAbortedError(failure))
    monkeypatch.setattr("ray.init", refuse)
    with pytest.raises(num_ics.InputError, match=message), connected(head.client):
        pass
    assert refuse.call_count == attempts


def test_a_client_server_that_starts_at_the_second_attempt_is_used(head, monkeypatch, caplog):
    death = ConnectionAbortedError("Starting Ray client server failed.")
    monkeypatch.setattr("ray.init", join := Mock(side_effect=[death, None]))
    with connected(head.client):
        assert join.call_count == 2
    assert "Trying again" in caplog.text
