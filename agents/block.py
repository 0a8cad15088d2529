"""The core: a block of agents as a state machine, with no clock, socket or Ray.

The caller hands it messages with `receive`, in any order and as often as it likes, and calls
`poll` for what it has to send. The block steps when its neighbours' rows for the round are in.
What it computes depends on its plan and assignment alone.
"""

from collections.abc import Generator, Iterator

from agents.engines.base import Engine
from agents.mailbox import Mailbox
from agents.reporter import Reporter
from agents.stepper import Stepper
from protocols import wire
from protocols.faults import Kill
from protocols.messages import DRIVER, Envelope, Exchange, KillRequest, Message, Receipt, Snapshot


class Block:
    """One agent, or a shard of many.

    `snapshot` is the state to go on from, and `killed_at` the ticks whose planned kill this block
    has been through already.
    """

    def __init__(
        self,
        engine: Engine,
        epoch: int = 0,
        snapshot: bytes | None = None,
        killed_at: frozenset[int] = frozenset(),
    ) -> None:
        self._plan, self._address, self._epoch = engine.plan, engine.assignment.block, epoch
        self._context = engine.numbers.context()
        saved = None if snapshot is None else wire.decode(snapshot, dict)
        first_tick = 0 if saved is None else saved["tick"]
        self.stepper = self._context.run(Stepper, engine, saved)
        self._mailbox = Mailbox(engine, epoch, first_tick)
        self._reporter = Reporter(engine, self.stepper.copies, epoch)
        if saved is not None:
            self._reporter.energy = saved["energy"]
        self._kills = {
            fault.start
            for fault in self._plan.faults
            if isinstance(fault, Kill) and fault.names(engine.assignment.agents).any()
        } - killed_at
        self._outputs = self._run(first_tick)

    @property
    def work_done(self) -> int:
        """A count that rises as long as the block gets anywhere."""
        return self.stepper.engine.steps

    def receive(self, message: Message) -> bool:
        """Take a message in. One that is stale, repeated or of the wrong form changes nothing."""
        if message.epoch != self._epoch:
            return False
        if isinstance(message, Exchange):
            return self._mailbox.receive(message)
        return isinstance(message, Receipt) and self._reporter.receive(message)

    def poll(self) -> Envelope | None:
        """Compute up to the next message to send. None means that it must first receive one."""
        if self._reporter.can_answer():
            return self._context.run(self._reporter.answer)
        return self._context.run(next, self._outputs, None)

    def _run(self, first: int) -> Iterator[Envelope | None]:
        plan, stepper, tick = self._plan, self.stepper, first
        while True:
            if tick > first and plan.is_checkpoint(tick):
                state = stepper.save() | {"tick": tick, "energy": self._reporter.energy}
                yield DRIVER, Snapshot(self._epoch, tick, self._address, wire.encode(state))
            if tick in self._kills:
                yield DRIVER, KillRequest(self._epoch, tick, self._address)
                return
            stepper.begin_tick(tick)
            if self._reporter.add(tick, stepper):
                yield from self._reporter.send()
            if tick == plan.ticks:
                return
            if plan.moves_frame(tick):
                means = yield from self._reporter.wait_for_means()
                stepper.recentre(tick, means)
            tick = yield from self._advance(tick)

    def _advance(self, tick: int) -> Generator[Envelope | None, None, int]:
        """Each round: send to the neighbours, wait for theirs, and step. Returns the next tick."""
        stepper = self.stepper
        for round in range(self._plan.rounds):
            table, silent = stepper.messages(round), stepper.rows.silent
            if self._mailbox.is_needed:
                table, silent = yield from self._mailbox.exchange(tick, round, table, silent)
            stepper.step(tick, round, table, silent)
        return tick + 1
