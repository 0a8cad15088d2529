"""A fast path for small blocks that are alone: many ticks in one call of a kernel.

A *stretch* is some ticks in which nothing is reported, and the faults do nothing but lose messages.
On a few hundred links, the calls that make up a tick cost more than its arithmetic.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from agents.block import Block
from agents.engines.base import Engine
from agents.engines.kernels.engine import CompiledEngine
from agents.engines.kernels.stretch_kernel import many_ticks
from agents.rows import ReceivedMessages
from protocols.arrays import Floats, Ints, Mask
from protocols.messages import Envelope

_MOST_LINKS = 1 << 13
"""Past this many, a tick's own work outweighs that of calling its kernels one by one."""


def gains_from_stretches(engine: Engine) -> bool:
    plan, assignment = engine.plan, engine.assignment
    is_alone = not (assignment.peers or assignment.listeners or plan.frame_every)
    is_small = len(assignment.source) * plan.rounds <= _MOST_LINKS
    is_bare_law = plan.plants is None and plan.input_limit is None
    return isinstance(engine, CompiledEngine) and is_alone and is_small and is_bare_law


class StretchingBlock(Block):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        no_ticks = np.empty((0, 0, 0))
        self._step_through(0, np.empty((0, 0), bool), no_ticks, no_ticks)  # To compile the kernel.

    def _advance(self, tick: int) -> Generator[Envelope | None, None, int]:
        stepper, rounds = self.stepper, self._plan.rounds
        drawn = stepper.links.faults.drawn_with(tick * rounds)
        end = min(self._next_event(tick), drawn.rounds.stop // rounds)
        alters = any(self._plan.faults[k].effect == "altered" for k in drawn.hits)
        only_losses = drawn.fates.absent is None and drawn.fates.delay is None and not alters
        is_plain = only_losses and stepper.agent_faults.are_idle(tick)
        if not is_plain or end == tick or stepper.observer or stepper.links.in_flight:
            return (yield from super()._advance(tick))
        span = slice(tick * rounds - drawn.rounds.start, end * rounds - drawn.rounds.start)
        if drawn.fates.missed is None:
            missed = np.zeros((span.stop - span.start, len(stepper.copies.of_link)), bool)
        else:
            missed = drawn.fates.missed[span]
        batch = self._reporter.batch_with(tick + 1, stepper.rows.state, stepper.rows.u)
        places = slice(tick + 1 - batch.ticks.start, end + 1 - batch.ticks.start)
        states, inputs = batch.states[places], batch.inputs[places]
        self._step_through(tick, missed, states, inputs)
        tallies = (drawn.counts[span].cumsum(0)[rounds - 1 :: rounds] + stepper.tallies).tolist()
        batch.tallies += tallies[:-1]  # The last tick is added like any other, once it has begun.
        stepper.rows.state = stepper.rows.sent = states[-1]
        stepper.rows.u, stepper.tallies[:] = inputs[-1], tallies[-1]
        return end

    def _next_event(self, tick: int) -> int:
        """The first tick after this one with a checkpoint, a report or a planned kill."""
        plan = self._plan
        end = tick + 1 if plan.is_checkpoint(tick + 1) else plan.batch_end(tick + 1)
        return min([end, *(kill for kill in self._kills if kill > tick)])

    def _step_through(self, first: int, missed: Mask, states: Floats, inputs: Floats) -> None:
        """Fill in the states after each tick, and its inputs. `missed` is rounds × links."""
        plan, rows, links = self._plan, self.stepper.rows, self.stepper.links
        engine, perturbation = self.stepper.engine, self.stepper.copies.perturbation
        assert isinstance(engine, CompiledEngine)
        assignment, ticks, count = engine.assignment, len(states), len(rows.state)
        # For each round: the agents' rows, then a place for each link's stored message.
        stored = np.zeros((plan.rounds, count + len(assignment.source), plan.width))
        source = np.tile(np.arange(count, stored.shape[1], dtype=np.int32), (plan.rounds, 1))
        sent_at = np.full(source.shape, first - 1, np.int32)
        for round, newest in enumerate(links.newest):
            stored[round, count:] = newest.rows.take(newest.source, 0)
            if newest.sent_at is not None:
                sent_at[round] = newest.sent_at
        moves: tuple[Floats, Ints, Floats]
        moves = np.empty((0, 0)), np.empty(0, np.int64), np.empty((0, 0))
        if perturbation is not None:
            moves = perturbation.factors, perturbation.pattern, perturbation.least
        max_age = plan.ticks if links.max_age is None else links.max_age
        messages = stored, source, sent_at, missed, plan.on_missing == "predict", max_age
        graph = assignment.indptr, assignment.source, assignment.weight
        law = engine.gains, np.array(engine.omega)
        agents = rows.state, states, inputs
        many_ticks(first, *agents, *messages, *graph, *law, *moves, *engine.sizes)
        if ticks:
            links.newest[:] = map(ReceivedMessages, stored[: len(links.newest)], source, sent_at)
        engine.steps += ticks
