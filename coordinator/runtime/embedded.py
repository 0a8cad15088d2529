"""A Ray of our own, that listens on loopback only, contacts nobody, and leaves nothing behind.

By default Ray listens on every interface, and its API server sends requests to cloud metadata
addresses even with the dashboard and usage statistics off. Preventing that takes Ray's private
API, all of which is used in this module.
"""

import logging
import os
import pkgutil
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import ray

from protocols.errors import RunFailed

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ENABLE_AUTO_CONNECT": "0",
    "RAY_AUTH_MODE": "token",
    "OPENBLAS_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
}


@contextmanager
def embedded_ray(workers: int, relay_output: bool = False) -> Iterator[None]:
    """Run a one-node Ray. It starts `workers` processes ahead of need, while it comes up.

    `relay_output` shows what actors print, and with it Ray's own long notes on every death.
    """
    with loopback_only(), without_outside_contact(), socket_directory() as folder:
        others = set(psutil.Process().children())
        daemons: set[psutil.Process] = set()
        try:
            try:
                with own_signal_handler():
                    ray.init(
                        address="local",
                        include_dashboard=False,
                        num_cpus=workers,
                        log_to_driver=relay_output,
                        logging_level=logging.ERROR,
                        _temp_dir=str(folder),
                    )
            finally:
                daemons = set(psutil.Process().children()) - others
            yield
        finally:
            _shut_down(daemons)


def _shut_down(daemons: set[psutil.Process]) -> None:
    processes = set(daemons)
    for daemon in daemons:
        with suppress(psutil.Error):
            processes.update(daemon.children(recursive=True))
    try:
        ray.shutdown()
    finally:
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(list(daemons), timeout=5)


@contextmanager
def loopback_only() -> Iterator[None]:
    """Make Ray take 127.0.0.1 as this machine's address. Despite its name this holds on Linux."""
    with (
        _environment({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}),
        _replaced("_private.ray_constants.ENABLE_RAY_CLUSTER", False),
    ):
        yield


@contextmanager
def without_outside_contact(token: str | None = None) -> Iterator[None]:
    """Nodes started inside run no API server, and want a token that only this process has.

    Ray read some of the variables when it was imported, so those values are replaced too.
    """

    def start_no_api_server(node: Any, **_: Any) -> None:
        node._webui_url = None

    reload_token = _find("_private.authentication_test_utils.reset_auth_token_state")
    with ExitStack() as stack:
        stack.callback(reload_token)
        token = token or secrets.token_hex(32)
        stack.enter_context(_environment(_QUIET | {"RAY_AUTH_TOKEN": token}))
        for name, value in (
            ("_private.node.Node.start_api_server", start_no_api_server),
            ("_private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            ("_private.auto_init_hook.enable_auto_connect", False),
        ):
            stack.enter_context(_replaced(name, value))
        reload_token()
        yield


@contextmanager
def own_signal_handler() -> Iterator[None]:
    """Give back the SIGTERM handler that `ray.init` replaces."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@contextmanager
def socket_directory() -> Iterator[Path]:
    """A private directory, with a path short enough for the sockets that will be made in it."""
    parent = tempfile.gettempdir()
    folder = Path(tempfile.mkdtemp(prefix="hetsync-", dir=parent if len(parent) < 16 else "/tmp"))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def _replaced(name: str, value: object) -> Iterator[None]:
    before = _find(name)
    parent, _, attribute = name.rpartition(".")
    setattr(_find(parent), attribute, value)
    try:
        yield
    finally:
        setattr(_find(parent), attribute, before)


def _find(name: str) -> Any:
    try:
        return pkgutil.resolve_name(f"ray.{name}")
    except (ImportError, AttributeError) as error:
        raise RunFailed(
            f"Ray {ray.__version__} has no ray.{name}, so hetsync cannot start it without outside "
            "contact. Install ray 2.61, or use --backend local, or --address with your own Ray."
        ) from error
