"""Findings that hold a run against what was proved for its protocol."""

from dataclasses import replace

from coordinator.design.formatting import show
from coordinator.monitor.judgement import Verdict
from coordinator.monitor.phases import potent
from hetsync.planning.setup import Setup
from hetsync.runs.findings.ending import Ending
from protocols.elected import Elected
from protocols.outcome import Outcome
from protocols.plan import Plan
from protocols.registry import built_in_name


def with_promised_fall(setup: Setup, plan: Plan, outcome: Outcome) -> Outcome:
    """The outcome, as a transient if its trend is from before the protocol promises agreement.

    The promise is `elected`'s, and not that of a subclass, which inherits only the check. It holds
    with no fault, no limit on the inputs, and an error that is that of ξ.
    """
    end = Ending(setup, plan, outcome)
    is_as_proved = not end.acted and plan.input_limit is None and plan.plants is None
    if not (end.has_failed and setup.protocol is Elected and is_as_proved):
        return outcome
    if end.fact("agreed_by") <= outcome.tick // 2:
        return outcome
    return replace(outcome, verdict=Verdict.CONVERGING.value, transient=True)


def transient(end: Ending) -> str | None:
    plan, outcome = end.plan, end.outcome
    if not outcome.transient:
        return None
    if plan.rate_bound is None:
        proof = f"{end.setup.name} has the S_i agree by tick {end.fact('agreed_by'):,}, and it does"
        proof += " fall after that"
    else:
        proof = "the design proves that it will fall, in the end at a rate of "
        proof += f"{show(plan.rate_bound)} or better"
    text = f"Up to tick {outcome.tick:,} the error shows no lasting fall, but {proof}"
    if any(fault.stop is None or fault.stop > outcome.tick for fault in potent(plan.faults)):
        return f"{text}, as long as no fault acts."
    if outcome.overflowed:
        return f"{text}. It passed the largest number that a run can record first."
    return f"{text}. Raise run.ticks."


def contradiction(end: Ending) -> str | None:
    if end.outcome.contradicted_at is None:
        return None
    text = (
        f"By tick {end.outcome.contradicted_at:,} the error had passed what the design's proof "
        "allows, so the law that ran is not the one that was proved."
    )
    if built_in_name(end.setup.protocol) is None:
        return f'{text} Take "rate_bound" out of {end.setup.name}.supports.'
    return f"{text} That is a fault in hetsync: please report it, and do not rely on this run."
