"""A Ray of our own, that listens on loopback only, contacts nobody, and leaves nothing behind.

By default Ray listens on every interface, and its API server sends requests to cloud metadata
addresses even with the dashboard and usage statistics off. Preventing that takes Ray's private
API, all of which is used in this module.
"""

import logging
import os
import pkgutil
import secrets
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import ray

from coordinator.runtime.scratch import scratch_directory
from coordinator.runtime.shipping import OUR_PACKAGES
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
    # Each of these is a Python process that would cost a second to start, and then do nothing.
    idle = ["start_monitor"] if relay_output else ["start_monitor", "start_log_monitor"]
    with (
        loopback_only(),
        without_outside_contact(),
        _replaced("_private.worker._worker_logs_enabled", relay_output),
        scratch_directory() as folder,
    ):
        try:
            with undisturbed_init(), _without_daemons(idle):
                ray.init(
                    address="local",
                    include_dashboard=False,
                    num_cpus=workers,
                    log_to_driver=relay_output,
                    logging_level=logging.ERROR,
                    _temp_dir=str(folder / "ray"),  # Ray opens its own directory to everyone.
                )
            yield
        finally:
            ray.shutdown(wait_for_processes=True)


@contextmanager
def _without_daemons(starters: list[str]) -> Iterator[None]:
    with ExitStack() as stack:
        for name in starters:
            stack.enter_context(_replaced(f"_private.node.Node.{name}", lambda node: None))
        yield


@contextmanager
def loopback_only() -> Iterator[None]:
    """Make Ray take 127.0.0.1 as this machine's address. Despite its name this holds on Linux."""
    with (
        _environment({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}),
        _replaced("_private.ray_constants.ENABLE_RAY_CLUSTER", False),
    ):
        yield


@contextmanager
def without_outside_contact(own_token: bool = True) -> Iterator[None]:
    """Nodes started inside run no API server, and want a token: a new one, if `own_token`.

    Ray read some of the variables when it was imported, so those values are replaced too.
    """

    def start_no_api_server(node: Any, **_: Any) -> None:
        node._webui_url = None

    reload_token = _find("_private.authentication_test_utils.reset_auth_token_state")
    with ExitStack() as stack:
        stack.callback(reload_token)
        token = {"RAY_AUTH_TOKEN": secrets.token_hex(32)} if own_token else {}
        stack.enter_context(_environment(_QUIET | token))
        for name, value in (
            ("_private.node.Node.start_api_server", start_no_api_server),
            ("_private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            ("_private.auto_init_hook.enable_auto_connect", False),
        ):
            stack.enter_context(_replaced(name, value))
        reload_token()
        yield


@contextmanager
def undisturbed_init() -> Iterator[None]:
    """Undo two habits of `ray.init`.

    It replaces the SIGTERM handler. And it puts the working directory first on the actors' path,
    where a user's own agents.py or protocols.py would hide our package of that name.
    """
    handler = signal.getsignal(signal.SIGTERM)
    hides = any(Path(f).exists() for n in OUR_PACKAGES for f in (f"{n}.py", f"{n}/__init__.py"))
    try:
        with chdir("/") if hides else nullcontext():
            yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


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
