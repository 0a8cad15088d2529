"""The results of a run, as summary.json holds them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.monitor.floor import CLEAR, NEGLIGIBLE
from coordinator.monitor.inputs import energy_is_noise
from coordinator.monitor.judgement import Verdict
from hetsync.planning.plan import precision_name
from hetsync.planning.setup import Setup
from hetsync.runs.findings import findings, with_promised_fall
from hetsync.runs.ticking import Attempt
from protocols.declarations import options_of
from protocols.messages import TALLIES
from protocols.outcome import Outcome
from protocols.plan import Plan

_RELEASED_NAMES = {"hu_liang": "HuLiang"}
"""Programs read this name from a summary's `protocol`."""


def summarise(
    setup: Setup,
    attempt: Attempt,
    backend: str,
    began: float,
    recoveries: Sequence[Mapping[str, Any]],
    notices: Sequence[str],
) -> dict[str, Any]:
    """docs/formats.md describes each entry. `began` is the `time.perf_counter` of the call."""
    plan, scenario = attempt.job.plan, setup.scenario
    outcome = with_promised_fall(setup, plan, attempt.outcome)
    *counts, silent = outcome.tallies
    hits = counts[len(TALLIES) :]
    defaults = options_of(setup.protocol)
    of_agents = {name: value for name, value in outcome.final.items() if name != "error"}
    of_agents["dynamics_size"] = float(np.abs(plan.S_inf).max())
    return {
        "scenario": scenario.name,
        "protocol": _RELEASED_NAMES.get(setup.name, setup.name),
        "options": {str(name): _plain(v) for name, v in {**defaults, **setup.options}.items()},
        "agents": scenario.agents,
        "directed": scenario.directed,
        "rounds": plan.rounds,
        "design": setup.design and setup.design.to_dict(),
        "rate_bound": setup.rate_bound,
        "checks": [{"key": fact.key, "text": fact.text} for fact in setup.check.facts],
        "verdict": outcome.verdict,
        "message": _explain(plan, outcome),
        "findings": findings(setup, plan, outcome),
        "ticks": outcome.tick,
        "final_error": outcome.final["error"],
        "peak_error": outcome.peak_error,
        "rms_error": outcome.rms_error,
        **(of_agents if scenario.has_agents else dict.fromkeys(of_agents)),
        "input_energy": None if energy_is_noise(outcome) else outcome.input_energy,
        "input_energy_is_noise": energy_is_noise(outcome),
        "tolerance": plan.tolerance,
        "settled_at": outcome.settled_at,
        "measured_rate": outcome.measured_rate,
        "precision": precision_name(plan),
        "checked": plan.checked,
        "floor": outcome.floor,
        "hidden_from": outcome.hidden_from,
        "float64_hides_from": outcome.float64_hides_from,
        "overflowed": outcome.overflowed,
        "messages": dict(zip(TALLIES, counts, strict=False)) | {"silent": silent},
        "on_missing": plan.on_missing,
        "max_age": plan.max_age,
        "faults": [f.to_table() | {"hits": n} for f, n in zip(plan.faults, hits, strict=True)],
        "backend": backend,
        "actors": attempt.job.blocks,
        "engine": attempt.job.engine,
        **attempt.placement,
        "recoveries": len(recoveries),
        "recovery_log": list(recoveries),
        "seconds": {"setup": attempt.began - began, "ticking": attempt.ended - attempt.began},
        "readings": list(scenario.readings),
        "notices": list(notices),
    }


def _plain(value: Any) -> Any:
    """An option's value as strict JSON; as text, if it has no such form."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    is_number = isinstance(value, int) or (isinstance(value, float) and np.isfinite(value))
    return value if value is None or is_number or isinstance(value, str) else repr(value)


def _explain(plan: Plan, outcome: Outcome) -> str:
    tolerance, cure = f"the tolerance of {plan.tolerance:g}", 'Set run.precision = "auto".'
    if plan.checked:
        cure = "Let the protocol compute in many bits, with hetsync.norm and hetsync.solve."
    if outcome.unseen_trend:
        text = (
            f"From tick {outcome.hidden_from} the error is rounding noise, and a fault began after "
            f"that, so the true error may be growing. {cure}"
        )
    elif outcome.verdict == Verdict.PRECISION_LIMITED:
        text = (
            f"From tick {outcome.hidden_from}, rounding hides the true error, so the curve says "
            f"nothing there. {cure}"
        )
    elif outcome.verdict == Verdict.SYNCHRONIZED:
        text = f"The error is within {tolerance} from tick {outcome.settled_at}."
        if outcome.hidden_from is not None:
            text += f" From tick {outcome.hidden_from} it is rounding noise"
            is_tiny = outcome.floor <= NEGLIGIBLE
            text += f", under {CLEAR * outcome.floor:.0e} in the end." if is_tiny else "."
    elif outcome.overflowed:
        text = ""
    else:
        course = {Verdict.CONVERGING: "falling", Verdict.DIVERGED: "growing"}
        trend = course.get(Verdict(outcome.verdict), "neither falling nor growing")
        trend = "not falling yet" if outcome.transient else trend
        is_within = outcome.final["error"] <= plan.tolerance
        text = f"still under {tolerance}, but" if is_within else f"above {tolerance}, and"
        text = f"The error is {text} {trend}."
    if outcome.overflowed:
        text += f" The numbers overflowed at tick {outcome.tick + 1}, where the run stopped."
    if not (plan.bits or plan.checked) and any(f.needs_absolute_state for f in plan.faults):
        text += (
            " In float64, rounding can tip a quantizer's tie, and move the curve by about a step. "
            'To rule that out, set run.precision = "auto".'
        )
    return text.strip()
