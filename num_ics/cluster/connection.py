"""Starts a private Ray that stays on this machine, or joins the user's cluster."""

import logging
import os
import secrets
import site
import socket
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager, nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit

from coordinator.errors import InputError, SiteError

logger = logging.getLogger(__name__)

_PATIENCE = 5  # seconds for an address to answer
# Where something other than Ray answers, Ray would keep trying for many minutes.
_SHORT_WAIT = {"RAY_gcs_server_port_wait_time_s": "1"}
_CLIENT_ATTEMPTS = 3
# Ray's words for a client server that has died, and for one that is too slow to start.
_NO_CLIENT_SERVER = ("Starting Ray client server failed", "Proxy failed to Connect to backend")

_ours = ExitStack()  # what this package started or joined, shared by all who need it at once
_users = 0


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Have Ray ready inside the block. One that the caller has started is used and left alone."""
    global _users
    running = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    if running and address is not None:
        raise InputError("Ray is running in this process already. Drop the address to use it.")
    if not running:
        _ours.enter_context(_embedded() if address is None else _joined(address))
    if not _users:
        _ours.enter_context(_without_auto_start())
    _users += 1
    try:
        with reporting_disconnection():
            yield
    finally:
        _users -= 1
        if not _users:
            _ours.close()


@contextmanager
def reporting_disconnection() -> Iterator[None]:
    """If work on Ray fails because the connection is lost, say so in place of Ray's own error."""
    try:
        yield
    except Exception as error:
        is_connected = sys.modules["ray"].is_initialized() and not _is_broken_client(error)
        if is_connected:
            raise
        raise SiteError(
            "the connection to the cluster was lost. If the work has an output folder, what was "
            "finished is kept there, and --resume goes on from it."
        ) from error


@contextmanager
def quiet() -> Iterator[Path]:
    """Settings under which a Ray started here binds only loopback and makes no request.

    Yields a private folder for Ray's own files. Start Ray inside `at_home` of that folder.
    """
    settings = {
        # Despite its name this applies everywhere. Without it Ray listens on every interface.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        # Ray would otherwise keep its token in a file under the user's home.
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }
    with ExitStack() as stack:
        stack.callback(_reload_authentication)  # last, once the user's own token is back
        folder = stack.enter_context(_private_folder())
        stack.enter_context(_environment(settings | {"RAY_TMPDIR": folder}))
        # Unless this file is in its home, Ray's API server asks cloud metadata addresses.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
        from ray._private import ray_constants

        # Ray reads the first setting once, on import, which the caller may have done before us.
        before, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
        _reload_authentication()
        try:
            yield Path(folder)
        finally:
            ray_constants.ENABLE_RAY_CLUSTER = before


@contextmanager
def at_home(folder: Path) -> Iterator[None]:
    """Processes started in the block have `folder` as home, but the user's packages and caches."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    kept = {"PYTHONUSERBASE": site.getuserbase(), "XDG_CACHE_HOME": cache}
    # SPT_NOENV keeps a process's title from overwriting the home by which the watchdog knows it.
    with _environment(kept | {"HOME": str(folder), "USERPROFILE": str(folder), "SPT_NOENV": "1"}):
        yield


def _is_broken_client(error: Exception) -> bool:
    """Whether Ray itself raised a `ConnectionError`, as its client may while it seems connected."""
    frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
    module = frame.f_globals.get("__name__", "")
    return isinstance(error, ConnectionError) and module.startswith("ray.")


@contextmanager
def _without_auto_start() -> Iterator[None]:
    """Once a connection is lost, Ray's next call would start a Ray that is open to the network."""
    from ray._private import auto_init_hook

    before, auto_init_hook.enable_auto_connect = auto_init_hook.enable_auto_connect, False
    try:
        yield
    finally:
        auto_init_hook.enable_auto_connect = before


@contextmanager
def _private_folder() -> Iterator[str]:
    """A new folder, which `watchdog.py` clears away with its processes after the block."""
    # Sockets live under this folder, and their paths may have only about a hundred characters.
    short = len(tempfile.gettempdir()) <= 20 or not os.access("/tmp", os.W_OK)
    folder = tempfile.mkdtemp(prefix="ics", dir=None if short else "/tmp")
    command = [sys.executable, "-P", str(Path(__file__).with_name("watchdog.py")), folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True):
        yield folder


@contextmanager
def _embedded() -> Iterator[None]:
    if cluster := os.environ.get("RAY_ADDRESS"):  # as Ray sets it for a job
        logger.warning(
            f"RAY_ADDRESS names the cluster at {cluster}, but this work stays on this machine. "
            "Give the address `auto` to use that cluster."
        )
    with quiet() as folder:
        import ray

        try:
            with at_home(folder), _clear_of_namesakes(folder):
                ray.init(
                    address="local",
                    include_dashboard=False,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                )
            yield
        finally:
            ray.shutdown(wait_for_processes=True)


@contextmanager
def _joined(address: str) -> Iterator[None]:
    if address.startswith("ray://") and not find_spec("grpc"):
        raise InputError(
            f"the address {address} needs Ray Client. Install num-ics with its `cluster` extra, "
            'here and on the head node: pip install ".[cluster]"'
        )
    if address != "auto":
        _check_address(address)
    import ray

    _join(address)
    try:
        yield
    finally:
        ray.shutdown()


def _join(address: str) -> None:
    """For each ray:// client the head node starts a server, which now and then dies at once."""
    import ray

    for attempt in range(_CLIENT_ATTEMPTS):
        if attempt:
            logger.warning(f"The cluster at {address} did not start a client server. Trying again.")
        try:
            with _environment(_SHORT_WAIT), _clear_of_namesakes(Path(Path.cwd().anchor)):
                ray.init(address=address, logging_level=logging.ERROR)
            return
        except Exception as error:  # Ray has a different type for each way to be refused
            ray.shutdown()
            if not any(words in str(error) for words in _NO_CLIENT_SERVER):
                raise InputError(
                    f"the cluster at {address} cannot be joined: {str(error).strip()}\n"
                    "Check the address and the token, and that its Ray and Python are the same as "
                    "here. The usual addresses are HOST:6379 on a node, and ray://HOST:10001 from "
                    "elsewhere."
                ) from None
    raise InputError(
        f"the cluster at {address} answers, but failed {_CLIENT_ATTEMPTS} times to start a client "
        "server. See the files ray_client_server*.err in /tmp/ray/session_latest/logs on the head "
        "node. Start its Ray with GRPC_ENABLE_FORK_SUPPORT=0 and, if that node is busy, with "
        "RAY_CLIENT_SERVER_CHECK_CHANNEL_TIMEOUT_S=120, or use `ray job submit`."
    )


@contextmanager
def _clear_of_namesakes(elsewhere: Path) -> Iterator[None]:
    """Workers import first from the working folder, so leave it if it would hide our packages."""
    files = [name + end for name in ("sites", "coordinator") for end in (".py", "/__init__.py")]
    hiding = any(map(os.path.isfile, files)) and not Path(__file__).parents[2].samefile(".")
    with chdir(elsewhere) if hiding else nullcontext():
        yield


def _check_address(address: str) -> None:
    """Refuse at once an address where no Ray listens, or that would make Ray start a cluster."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError
    except ValueError:
        raise InputError(
            f'"{address}" is not an address. Give HOST:PORT, ray://HOST:PORT or auto.'
        ) from None
    try:
        with socket.create_connection((parts.hostname, parts.port), _PATIENCE) as server:
            server.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")  # how every gRPC client begins
            with suppress(ConnectionResetError):  # as a cluster with TLS may answer
                if server.recv(4) == b"HTTP":
                    raise OSError("that is a web server, perhaps Ray's dashboard")
    except OSError as error:
        raise InputError(
            f"no cluster answers at {address}: {error.strerror or error}. "
            "Check the address, and that the head node is running."
        ) from None


def _reload_authentication() -> None:
    """Ray keeps the token that it first read, which would lock us out of the next cluster."""
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
