import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

import num_ics
from num_ics.cluster.connection import connected

NUM_ICS = [sys.executable, "-P", "-m", "num_ics"]
# What would keep Ray quiet from outside is removed, so that the product has to see to it.
BARE = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_it_stays_on_loopback_and_gives_the_local_numbers(towns, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    (tmp_path / "sites.py").write_text("raise SystemExit('a file of the user, not for Ray')")
    trace = ["strace", "--seccomp-bpf", "-fqq", "-o", "calls", "-e", "bind,connect,sendto,sendmsg"]
    line = [*trace, *NUM_ICS, "run", towns, "--out", "out", "--json"]
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0:
        # With no way out, a failure of this test harms nobody. The attempt still shows.
        line = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *line]
    done = subprocess.run(
        line, cwd=tmp_path, env=BARE | {"HOME": str(home)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == num_ics.run(towns, backend="local").to_dict()

    pattern = r'(\w+)\(\d+, .*?sin6?_port=htons\((\d+)\).*?(?:inet_addr\(|AF_INET6, )"([^"]+)"'
    calls = set(re.findall(pattern, (tmp_path / "calls").read_text()))
    assert {"bind", "connect"} <= {call for call, _, _ in calls}
    assert not {c for c in calls if c[2] not in ("127.0.0.1", "::1", "::ffff:127.0.0.1")}
    assert not {c for c in calls if int(c[1]) in (53, 80, 443)}
    assert {path.name for path in home.iterdir()} <= {".cache", ".config"}  # Matplotlib's


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill -9"])
def test_no_process_outlives_an_interrupted_run(towns, tmp_path, ending, assert_same, no_report):
    towns.write_text(towns.read_text().replace("steps = 12", "steps = 120"))
    line = [*NUM_ICS, "run", towns, "--out", tmp_path / "out"]
    # A shell's background job ignores SIGINT. A child inherits that, but not a handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        driver = subprocess.Popen(line, env=BARE, stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, before)
    with driver:
        while not (tmp_path / "out" / "checkpoint.npz").exists():
            assert driver.poll() is None, driver.stderr.read()
            time.sleep(0.01)
        family = psutil.Process(driver.pid).children(recursive=True)
        assert "raylet" in {process.name() for process in family}
        driver.send_signal(ending)
        assert driver.wait() != 0
        for _ in range(300):
            if not (family := [process for process in family if alive(process)]):
                break
            time.sleep(0.1)
        assert not family
        assert "Traceback" not in driver.stderr.read()
    resumed = num_ics.run(towns, tmp_path / "out", backend="local", resume=True)
    assert_same(resumed, num_ics.run(towns, backend="local"))


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_start_that_fails_leaves_the_users_token_in_force(monkeypatch):
    from ray._raylet import AuthenticationTokenLoader

    from num_ics.cluster.connection import quiet

    loader = AuthenticationTokenLoader.instance()
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", "the-users-own")

    def start():
        with quiet():
            assert loader.get_raw_token() != "the-users-own"
            raise OSError("no room for sockets")

    with pytest.raises(OSError, match="no room"):
        start()
    try:
        assert loader.get_raw_token() == "the-users-own"
    finally:
        loader.reset_cache()


def test_it_starts_again_in_one_process_and_leaves_no_setting_behind(
    leaks, assert_same, monkeypatch, caplog
):
    import ray

    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:9")
    scenario, before = leaks(9, 4, noise=0.3), dict(os.environ)
    assert_same(num_ics.run(scenario), num_ics.run(scenario, backend="local"))
    search = {"target_mean": 4, "unit_cost": 1, "precision": "5%", "runs": 4, "compare": "need"}
    with connected(None):  # a second start, for both studies
        for asked in ({"runs": 3}, search):
            local = num_ics.study(scenario, backend="local", **asked)
            assert_same(num_ics.study(scenario, **asked), local)
    assert not ray.is_initialized()
    assert "Give the address `auto` to use that cluster" in caplog.text
    assert {name: os.environ.get(name) for name in before} == before
    assert "RAY_AUTH_TOKEN" not in os.environ.keys() - before.keys()
