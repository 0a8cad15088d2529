"""A fast path for small blocks that are alone: many ticks in one call of a kernel.

A *stretch* is some ticks in which nothing is reported, and the faults do nothing but lose messages.
On a few hundred links, the calls that make up a tick cost more than its arithmetic.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from agents.block import Block
from agents.engines.base import Engine
from agents.engines.kernels.compiling import Size, kernel
from agents.engines.kernels.engine import CompiledEngine
from agents.engines.kernels.lanes import load, store
from agents.engines.kernels.law_kernels import control, relay
from agents.engines.kernels.link_kernels import NO_FRAME, coast
from agents.rows import NO_ROW, ReceivedMessages
from protocols.arrays import Floats, Ints, Mask
from protocols.messages import Envelope

_MOST_LINKS = 1 << 13
"""Past this many, a tick's own work outweighs that of calling its kernels one by one."""


def gains_from_stretches(engine: Engine) -> bool:
    plan, assignment = engine.plan, engine.assignment
    is_alone = not (assignment.peers or assignment.listeners or plan.frame_every)
    is_small = len(assignment.source) * plan.rounds <= _MOST_LINKS
    return isinstance(engine, CompiledEngine) and is_alone and is_small


class StretchingBlock(Block):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._step_through(0, np.empty((0, 0), bool))  # No ticks: it only compiles the kernel.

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
        states, inputs = self._step_through(tick, missed)
        tallies = (drawn.counts[span].cumsum(0)[rounds - 1 :: rounds] + stepper.tallies).tolist()
        self._reporter.add_many(tick + 1, states[:-1], inputs[:-1], tallies[:-1])
        stepper.rows.state = stepper.rows.sent = states[-1]
        stepper.rows.u, stepper.tallies[:] = inputs[-1], tallies[-1]
        return end

    def _next_event(self, tick: int) -> int:
        """The first tick after this one with a checkpoint, a report or a planned kill."""
        plan = self._plan
        end = tick + 1 if plan.is_checkpoint(tick + 1) else plan.batch_end(tick + 1)
        return min([end, *(kill for kill in self._kills if kill > tick)])

    def _step_through(self, first: int, missed: Mask) -> tuple[Floats, Floats]:
        """The states after each tick, and its inputs. `missed` is rounds × links."""
        plan, rows, links = self._plan, self.stepper.rows, self.stepper.links
        engine, perturbation = self.stepper.engine, self.stepper.copies.perturbation
        assert isinstance(engine, CompiledEngine)
        assignment, ticks, count = engine.assignment, len(missed) // plan.rounds, len(rows.state)
        # For each round: the agents' rows, then a place for each link's stored message.
        stored = np.zeros((plan.rounds, count + len(assignment.source), plan.width))
        source = np.tile(np.arange(count, stored.shape[1], dtype=np.int32), (plan.rounds, 1))
        sent_at = np.full(source.shape, first - 1, np.int32)
        for round, newest in enumerate(links.newest):
            stored[round, count:] = newest.rows.take(newest.source, 0)
            if newest.sent_at is not None:
                sent_at[round] = newest.sent_at
        states, inputs = np.empty((ticks + 1, count, plan.width)), np.empty((ticks, *rows.u.shape))
        states[0] = rows.state
        moves: tuple[Floats, Ints, Floats]
        moves = np.empty((0, 0)), np.empty(0, np.int64), np.empty((0, 0))
        if perturbation is not None:
            moves = perturbation.factors, perturbation.pattern, perturbation.least
        max_age = plan.ticks if links.max_age is None else links.max_age
        messages = stored, source, sent_at, missed, plan.on_missing == "predict", max_age
        graph = assignment.indptr, assignment.source, assignment.weight
        law = engine.gains, np.array(engine.omega)
        many_ticks(first, states, inputs, *messages, *graph, *law, *moves, *engine.sizes)
        if ticks:
            links.newest[:] = map(ReceivedMessages, stored[: len(links.newest)], source, sent_at)
        engine.steps += ticks
        return states[1:], inputs


@kernel
def many_ticks(
    first: int,
    states: Floats,
    inputs: Floats,
    stored: Floats,
    sources: Ints,
    sent_ats: Ints,
    missed: Mask,
    predicts: bool,
    max_age: int,
    indptr: Ints,
    fresh: Ints,
    weight: Floats,
    gains: Floats,
    omega: Floats,
    factors: Floats,
    pattern: Ints,
    least: Floats,
    P: Size,
    M: Size,
    W: Size,
) -> None:
    """Many ticks from tick `first`: ``Links.receive``, the law and the perturbation for each.

    `states` has the rows as each tick begins. stored[round] has the agents' rows of that round,
    and then a place for each link's held message; `sources` says where its newest one lies.
    """
    count, rounds, p = states.shape[1], len(omega), len(P)
    between, held = np.empty((3, count, len(W))), np.empty((len(fresh), len(W)))
    used, links = np.empty_like(fresh), np.empty(len(fresh) + 1, np.uintp)
    x_bar, S_bar = np.zeros(p), np.zeros((p, p))
    for t in range(len(inputs)):
        tick, state = first + t, states[t]
        sent = before = state
        for round in range(rounds):
            rows, source, sent_at = stored[round], sources[round], sent_ats[round]
            lost, found = missed[t * rounds + round], 0
            for link in range(np.uintp(len(fresh))):
                links[found] = link
                found += lost[link]
                sent_at[link] = sent_at[link] if lost[link] else tick
            for k in range(found):
                store(held, k, load(rows, source[links[k]], W))
            coast(0, found if predicts else 0, held, x_bar, S_bar, NO_FRAME, P)
            for link in range(np.uintp(len(fresh))):
                source[link] = used[link] = fresh[link]
            for k in range(found):
                link, row = links[k], count + np.intp(links[k])
                store(rows, row, load(held, k, W))
                source[link] = row
                used[link] = row if sent_at[link] >= max(0, tick - max_age) else NO_ROW
            for i in range(count):
                store(rows, i, load(sent, i, W))
            last = round == rounds - 1
            out = states[t + 1] if last else between[round % 3]
            relay(0, count, out, sent, before, rows, indptr, used, weight, gains, omega[round], W)
            if last:
                control(0, count, out, inputs[t], state, gains, x_bar, S_bar, NO_FRAME, P, M)
            before, sent = sent, out
        for k in range(len(pattern)):
            i, shift = count - len(pattern) + k, tick % (len(factors) // 2)
            store(sent, i, load(sent, i, W) * load(factors, shift + pattern[k], W))
            for column in range(p if shift % 8 == 0 else 0):
                sent[i, column] += least[k, column]
