"""All that starts, joins or calls Ray."""

from coordinator.runtime.ray.process_state import restoring_process

with restoring_process():  # Importing Ray changes sys.path and sys.excepthook.
    import ray  # noqa: F401
