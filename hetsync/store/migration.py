"""Folders of earlier formats."""

from typing import Any

import numpy as np


def upgraded(summary: dict[str, Any], floor: float, peak_error: float) -> dict[str, Any]:
    """A summary of format 1, with the entries that it lacks. No findings were looked for then."""
    design = summary["design"]
    added = {
        "options": {},
        "agents": design["agents"],
        "directed": False,
        "rounds": design["rounds"],
        "rate_bound": design["rate_bound"] if summary["protocol"] == "HuLiang" else None,
        "checks": [],
        "findings": [],
        "peak_error": peak_error,
        "dynamics_size": float(np.abs(design["S_inf"]).max()),
        "input_energy": None,
        "checked": False,
        "floor": floor,
        "float64_hides_from": None,
        "max_age": None,
        "engine": None,
        "readings": [],
    }
    return added | summary | {"messages": summary["messages"] | {"silent": 0}}
