"""The embedded Ray: one that we start for a run, on loopback only, and stop afterwards.

By default Ray listens on every interface, and its API server sends requests to cloud metadata
addresses even with the dashboard and usage statistics off. Preventing that takes Ray's private
API, all of which is used in this module.

A Ray depends on two daemons: the raylet, which starts actors and holds large objects, and the GCS
(global control store), which knows the nodes and actors. Ray does not tell the driver when one
dies, so code that waits for Ray calls `raise_if_ray_died` as it waits.
"""

import inspect
import logging
import os
import pkgutil
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, chdir, contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeVar

import ray

from coordinator.runtime.ray.process_state import restoring_environment, restoring_process
from coordinator.runtime.ray.scratch import scratch_directory
from coordinator.runtime.user_modules import OUR_PACKAGES
from protocols.errors import RunFailed

_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ENABLE_AUTO_CONNECT": "0",
    "RAY_AUTH_MODE": "token",
    "OPENBLAS_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
}
_SYSTEM_CONFIG = {
    # Nothing reads task events, and shutdown would wait 5 s to hand them to a dead GCS.
    "task_events_report_interval_ms": 0,
    # Nor metrics, and older Rays print an error when they find nothing to send them to.
    "enable_metrics_collection": False,
}
# By default, Ray ends the whole process, a notebook's too, 60 s after a call that a dead GCS never
# answered, even if Ray has been shut down since. The driver reads this from the environment only.
_NO_EXIT = {"RAY_gcs_rpc_server_reconnect_timeout_s": str(10**8)}
_NO_GPU_WARNING = {"RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0"}
_DAEMONS = {"gcs_server": "GCS", "raylet": "raylet"}
_GCS_SECONDS = 45
"""Less than the 60 s after which Ray ends a driver that has lost a cluster's GCS."""
# Ray exits the process, with no message, if the raylet dies while it transfers a large object.
_IF_KILLED = (
    "hetsync ended abruptly: it was killed, or its Ray died.\n"
    "  To go on with a run or a sweep that has a folder: hetsync resume DIR"
)

T = TypeVar("T")


@contextmanager
def embedded_ray(workers: int, relay_output: bool = False) -> Iterator[None]:
    """Run a one-node Ray. It starts `workers` processes ahead of need, while it comes up.

    `relay_output` shows what actors print, and with it Ray's own long notes on every death.
    """
    # Each of these is a Python process that would cost a second to start, and then do nothing.
    idle = ["monitor"] if relay_output else ["monitor", "log_monitor"]
    without_idle = {f"_private.node.Node.start_{name}": lambda node: None for name in idle}
    with (
        _ray_environment(_NO_EXIT),
        loopback_only(),
        without_outside_contact(),
        _replaced({**without_idle, "_private.worker._worker_logs_enabled": relay_output}),
        scratch_directory(_IF_KILLED) as folder,
    ):
        try:
            with undisturbed_init(), _explaining_a_failed_start():
                ray.init(
                    address="local",
                    include_dashboard=False,
                    num_cpus=workers,
                    log_to_driver=relay_output,
                    logging_level=logging.ERROR,
                    _system_config=dict(_SYSTEM_CONFIG),
                    _temp_dir=str(folder / "ray"),  # Ray opens its own directory to everyone.
                )
            yield
        finally:
            # Before Ray 2.57 there is no such option, and the scratch directory's clean-up does it.
            if "wait_for_processes" in inspect.signature(ray.shutdown).parameters:
                ray.shutdown(wait_for_processes=True)
            else:
                ray.shutdown()


def raise_if_ray_died() -> None:
    """Raise `RunFailed` if this process started a Ray, and its raylet or GCS has exited."""
    daemons = getattr(_find("_private.worker._global_node"), "all_processes", {})
    for kind, name in _DAEMONS.items():
        for daemon in daemons.get(kind, ()):
            if (status := daemon.process.poll()) is not None:
                how = f"was killed by signal {-status}" if status < 0 else f"exited with {status}"
                raise RunFailed(
                    f"the Ray that ran on this machine died: its {name} process {how}. "
                    "A common cause is that the machine ran out of memory."
                )


def ask_gcs(call: Callable[[], T]) -> T:
    """Make a Ray call that waits for the GCS, such as `ray.nodes` or the creation of an actor.

    Such a call has no timeout and never returns if the GCS is dead, so it is made in a thread
    that can be left behind.
    """
    answer: Future[T] = Future()

    def ask() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    raise_if_ray_died()
    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    end = time.monotonic() + _GCS_SECONDS
    try:
        while thread.is_alive():
            thread.join(0.1)
            raise_if_ray_died()
            if thread.is_alive() and time.monotonic() > end:
                raise RunFailed(f"Ray's GCS, on the head node, gave no answer in {_GCS_SECONDS} s.")
    except KeyboardInterrupt:
        thread.join(1)  # Ray is shut down next, and should not be in the middle of a call.
        raise
    return answer.result()


@contextmanager
def _explaining_a_failed_start() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Ray raises a plain Exception if a daemon dies as it starts.
        said = str(error).partition("\n")[0] or type(error).__name__
        raise RunFailed(
            f"Ray did not start on this machine: {said}\n  --backend local runs without it."
        ) from error


@contextmanager
def loopback_only() -> Iterator[None]:
    """Make Ray take 127.0.0.1 as this machine's address, and so listen on loopback only.

    Despite its name, the variable does that on Linux too, for the processes that Ray starts. In
    this process it would also make `ray start` refuse to join a cluster, so here the function
    that finds the address is replaced instead.
    """
    replacements = {
        "_private.ray_constants.ENABLE_RAY_CLUSTER": True,
        "_private.services.node_ip_address_from_perspective": lambda *_: "127.0.0.1",
    }
    with _environment({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}), _replaced(replacements):
        yield


@contextmanager
def without_outside_contact(own_token: bool = True) -> Iterator[None]:
    """Nodes started inside run no API server, and require a token: a new one, if `own_token`.

    Ray read some of the variables when it was imported, so those values are replaced too.
    """

    def start_no_api_server(node: Any, **_: Any) -> None:
        node._webui_url = None

    token = {"RAY_AUTH_TOKEN": secrets.token_hex(32)} if own_token else {}
    replacements = {
        "_private.node.Node.start_api_server": start_no_api_server,
        "_private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV": False,
        "_private.auto_init_hook.enable_auto_connect": False,
    }
    with _ray_environment(_ENVIRONMENT | token), _replaced(replacements):
        yield


def using_given_token() -> AbstractContextManager[None]:
    """Present the token in the environment, if any. Before 2.61, Ray must be told to."""
    is_given = "RAY_AUTH_TOKEN" in os.environ or "RAY_AUTH_TOKEN_PATH" in os.environ
    if is_given and "RAY_AUTH_MODE" not in os.environ:
        return _ray_environment({"RAY_AUTH_MODE": "token"})
    return nullcontext()


@contextmanager
def _ray_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables, and make Ray read its settings and its token from them anew."""
    read_again = _find("_private.authentication_test_utils.reset_auth_token_state")
    try:
        with _environment(variables):
            read_again()
            yield
    finally:
        read_again()


@contextmanager
def undisturbed_init() -> Iterator[None]:
    """Undo the side effects of `ray.init`.

    Besides those on this process, it puts the working directory first on the actors' path, where a
    user's own agents.py or protocols.py would hide our package of that name. And older versions
    print a warning about GPUs.
    """
    hides = any(Path(f).exists() for n in OUR_PACKAGES for f in (f"{n}.py", f"{n}/__init__.py"))
    with restoring_process(), chdir("/") if hides else nullcontext(), _environment(_NO_GPU_WARNING):
        yield


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    with restoring_environment(values):
        os.environ.update(values)
        yield


@contextmanager
def _replaced(values: Mapping[str, object]) -> Iterator[None]:
    """Replace attributes of Ray's, each given by its dotted name after "ray."."""
    with ExitStack() as stack:
        for name, value in values.items():
            parent, _, attribute = name.rpartition(".")
            stack.callback(setattr, _find(parent), attribute, _find(name))
            setattr(_find(parent), attribute, value)
        yield


def _find(name: str) -> Any:
    try:
        return pkgutil.resolve_name(f"ray.{name}")
    except (ImportError, AttributeError) as error:
        raise RunFailed(
            f"Ray {ray.__version__} has no ray.{name}, so hetsync cannot start it without outside "
            "contact. Install a version that hetsync requires (pip check), or use --backend local."
        ) from error
