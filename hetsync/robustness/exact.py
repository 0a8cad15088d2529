"""`margins`, and its result: the exact analysis of the paper's law for one scenario."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import count
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from coordinator.design import Design
from coordinator.design.exact import channel_of, law_of, resolves_the_graph, stand_in
from coordinator.margins import Channel, Cost, Policy, Step, TooLarge
from coordinator.margins.law import LOSSES, DelayMargin
from hetsync.console import Console
from hetsync.robustness import wording
from hetsync.robustness.scope import Scope
from hetsync.runs.start import PathLike, announce, as_scenario, prepared
from hetsync.scenario import Scenario
from hetsync.usercode.plant_code import PlantChoice
from hetsync.usercode.protocol_code import Choice, choose
from protocols import html
from protocols.arrays import Floats
from protocols.errors import BadInput, SolverFailed
from protocols.hu_liang import HuLiang
from protocols.registry import name_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hetsync.figures.style import AxesArgument

_LONG_SECONDS = 20
"""Work that is expected to take longer is announced."""
_FIGURE_SECONDS = 120
"""A figure that would take longer gets fewer points and curves, unless they were given."""


class Margins:
    """How much loss and delay the paper's law bears, and how much noise it passes on.

    `hetsync.margins(scenario)` returns one. A *rate* is the long-run factor on the root mean square
    of the disagreement in one tick, and the law works while its rates are below 1. Each result is
    computed when it is first asked for. One that would take over 10 minutes or 4 GB is refused at
    once, with `BadInput`.

    Attributes:
        design: The design that is analysed.
        on_missing: The scenario's policy for a missing message: "predict" or "skip".
        omissions: Sentences on what the results leave out of this scenario.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=1.2, B=1)
        >>> m = hetsync.margins(ring)
        >>> round(m.loss, 3), m.delay
        (0.64, 1)
        >>> [round(rate, 3) for rate in m.rates(loss=0.2, on_missing="skip")]
        [0.611, 0.611]
    """

    def __init__(self, design: Design, on_missing: Policy, scope: Scope, console: Console) -> None:
        self.design, self.on_missing, self.omissions = design, on_missing, scope.omissions()
        self._law, self._scope, self._console = law_of(design), scope, console
        self._own = channel_of(dict(enumerate(scope.scenario.faults)), on_missing)
        self._shows_own = bool(self._own.loss or self._own.delay)
        if self._shows_own and not self._results_cost(self._own).fits:
            self._shows_own = False
            self.omissions.insert(0, "The rate under its faults: that would take too long.")
        self._rates: dict[Channel, tuple[float, float]] = {}
        self._gains: dict[Channel, tuple[float, float]] = {}
        self._loss_margins: dict[Channel, float] = {}

    @property
    def loss(self) -> float:
        """The loss margin: the least probability of one-way loss at which a rate reaches 1.

        It is 1 if there is none up to 0.99.
        """
        return self.loss_margin()

    @property
    def delay(self) -> int:
        """The delay margin: the most ticks up to which every delay, on all links, is borne.

        If `delay_is_exact` is false, the margin is at least this.
        """
        return self._delay_margin.ticks

    @property
    def delay_is_exact(self) -> bool:
        """Whether a delay was found that fails. They are tried up to 50 ticks, or for a minute."""
        return self._delay_margin.is_exact

    def rates(
        self,
        loss: float = 0.0,
        delay: int = 0,
        symmetric: bool = False,
        on_missing: str | None = None,
    ) -> tuple[float, float]:
        """The state rate and the dynamics rate.

        Args:
            loss: the probability that a message is lost, on every link and independently.
            delay: the ticks by which every message is late.
            symmetric: whether both directions of a link are lost together.
            on_missing: "predict" or "skip". By default the scenario's.

        Returns:
            The rate of the states once the S_i agree; and ρ(S∞) times the rate of the S_i.
        """
        return self._rates_under(self._channel(loss, delay, symmetric, on_missing))

    def loss_margin(
        self, delay: int = 0, symmetric: bool = False, on_missing: str | None = None
    ) -> float:
        """`loss`, under the conditions that these arguments of `rates` give.

        Returns:
            The least probability at which a rate reaches 1. It is 0 if the delay alone is too much.
        """
        channel = self._channel(0.0, delay, symmetric, on_missing)
        if channel not in self._loss_margins:
            cost = self._law.loss_margin_cost(channel)
            with self._working("the loss margin", cost, len(LOSSES)) as step:
                self._loss_margins[channel] = self._law.loss_margin(channel, step)
        return self._loss_margins[channel]

    def noise_gain(
        self,
        loss: float = 0.0,
        delay: int = 0,
        symmetric: bool = False,
        on_missing: str | None = None,
    ) -> float:
        """The steady error under the fault `noise`, on ξ, of σ = 1. The arguments are `rates`'s.

        Returns:
            The root mean square of ‖ξ_i − mean‖ over agents and ticks. It is infinite if the state
            rate is not below 1.
        """
        return self._gains_under(self._channel(loss, delay, symmetric, on_missing))[0]

    def disturbance_gain(
        self,
        loss: float = 0.0,
        delay: int = 0,
        symmetric: bool = False,
        on_missing: str | None = None,
    ) -> float:
        """As `noise_gain`, under `process_noise` of σ = 1. √N times this is the H2 norm."""
        return self._gains_under(self._channel(loss, delay, symmetric, on_missing))[1]

    def plot(
        self,
        losses: Iterable[float] | None = None,
        delays: Iterable[int] | None = None,
        *,
        symmetric: bool = False,
        ax: "AxesArgument" = None,
    ) -> "Figure":
        """The greater of the two rates against the loss, with a curve for each delay.

        Args:
            losses: the probabilities. By default 0 to 0.95.
            delays: the ticks of each curve. By default up to five, to just past the delay margin.
            symmetric: as for `rates`.
            ax: Matplotlib axes to draw on, in place of a new figure.

        Returns:
            The figure.
        """
        from hetsync.figures.margin_figures import rate_figure

        losses, delays, rates = self._curves(losses, delays, symmetric)
        return rate_figure(losses, delays, rates.max(axis=2), symmetric, ax)

    def to_dict(self) -> dict[str, Any]:
        """The main results, as plain JSON values.

        Returns:
            What `hetsync margins --json` prints. A gain is None if it is infinite, or too large
            for float64 to give its digits.
        """
        law, own, clean = self._law, self._own, Channel(on_missing=self.on_missing)
        cost = law.loss_margin_cost(clean) * (2 if own.symmetric else 1)
        self._admit("the exact margins", cost + self._results_cost(clean))
        return {
            "scenario": self._scope.scenario.name,
            "on_missing": self.on_missing,
            "loss_margin": self.loss,
            "symmetric_loss_margin": self.loss_margin(symmetric=True) if own.symmetric else None,
            "delay_margin": self.delay,
            "delay_margin_is_exact": self.delay_is_exact,
            **self._results_under(clean),
            "with_faults": vars(own) | self._results_under(own) if self._shows_own else None,
            "omissions": self.omissions,
        }

    def explain(self) -> str:
        """Describe the margins for a person.

        Returns:
            The labelled lines that `hetsync margins` prints.
        """
        return wording.as_text(self._title, wording.exact_rows(self.to_dict()))

    def __repr__(self) -> str:
        return f"<Margins {self._scope.scenario.name!r}: see explain()>"

    def __str__(self) -> str:
        return self.explain()

    def _repr_html_(self) -> str:
        return html.table(wording.exact_rows(self.to_dict()), self._title)

    @property
    def _title(self) -> str:
        name = self._scope.scenario.name
        return f'{name}: exact margins of the paper\'s law, with "{self.on_missing}"'

    @cached_property
    def _delay_margin(self) -> DelayMargin:
        first = self._law.cost(Channel(delay=1, on_missing=self.on_missing), "loop gain")
        with self._working("the delay margin", first) as step:
            return self._law.delay_margin(Channel(on_missing=self.on_missing), step)

    def _results_under(self, channel: Channel) -> dict[str, float | None]:
        noise, disturbance = math.inf, math.inf
        with suppress(SolverFailed):
            noise, disturbance = self._gains_under(channel)
        state, dynamics = self._rates_under(channel)
        results = {
            "state_rate": state,
            "dynamics_rate": dynamics,
            "noise_gain": noise,
            "disturbance_gain": disturbance,
        }
        return {name: value if math.isfinite(value) else None for name, value in results.items()}

    def _results_cost(self, channel: Channel) -> Cost:
        return self._law.cost(channel) + self._law.gains_cost(channel)

    def _rates_under(self, channel: Channel) -> tuple[float, float]:
        if channel not in self._rates:
            self._admit("this rate", self._law.cost(channel))
            self._rates[channel] = self._law.rates(channel)
        return self._rates[channel]

    def _gains_under(self, channel: Channel) -> tuple[float, float]:
        if channel not in self._gains:
            self._admit("the steady error", self._law.gains_cost(channel))
            self._gains[channel] = self._law.gains(channel)
        return self._gains[channel]

    def _curves(
        self, losses: Iterable[float] | None, delays: Iterable[int] | None, symmetric: bool
    ) -> tuple[list[float], list[int], Floats]:
        """The losses, the delays, and both rates by delay and loss."""

        def channels(losses: Sequence[float], delays: Sequence[int]) -> list[Channel]:
            return [self._channel(q, d, symmetric, None) for d in delays for q in losses]

        def cost(points: Sequence[Channel]) -> Cost:
            return Cost.total(self._law.cost(each) for each in points if each not in self._rates)

        shown_losses = [k / 20 for k in range(20)] if losses is None else list(losses)
        shown_delays = self._usual_delays() if delays is None else list(delays)
        if cost(channels(shown_losses, shown_delays)).seconds > _FIGURE_SECONDS:
            shown_losses = shown_losses[::4] if losses is None else shown_losses
            shown_delays = shown_delays[:2] if delays is None else shown_delays
        points = channels(shown_losses, shown_delays)
        if not points:
            raise BadInput("the figure needs at least one loss and one delay.")
        with self._working("the figure", cost(points), len(points)) as step:
            for channel in points:
                if channel not in self._rates:
                    self._rates[channel] = self._law.rates(channel)
                step()
        rates = [self._rates[channel] for channel in points]
        return shown_losses, shown_delays, np.reshape(rates, (len(shown_delays), -1, 2))

    def _usual_delays(self) -> list[int]:
        if self.on_missing == "skip":  # Under any delay it hears nobody.
            return [0]
        last = max(self.delay + 1, 3) if self.delay_is_exact else min(self.delay, 8)
        return sorted({round(last * k / 4) for k in range(5)})

    def _channel(self, loss: float, delay: int, symmetric: bool, on_missing: str | None) -> Channel:
        if not isinstance(loss, Real) or not 0 <= loss <= 1:
            raise BadInput(f"loss must be a probability from 0 to 1, not {loss!r}.")
        if not isinstance(delay, Integral) or delay < 0:
            raise BadInput(f"delay must be a whole number of ticks from 0, not {delay!r}.")
        if on_missing not in (None, "predict", "skip", "hold"):
            raise BadInput(f'on_missing must be "predict" or "skip", not {on_missing!r}.')
        policy = self.on_missing
        if on_missing is not None:
            policy = _policy(self._scope, on_missing, None, self.design.S_inf)
        return Channel(
            loss=float(loss), delay=int(delay), symmetric=bool(symmetric), on_missing=policy
        )

    def _admit(self, what: str, cost: Cost) -> None:
        """Refuse work that does not fit, and announce what is long."""
        try:
            cost.require(what)
        except TooLarge as error:
            raise self._scope.refusal(str(error), TooLarge) from None
        if cost.seconds > _LONG_SECONDS:
            self._console.notice(f"{what} may take about {round(cost.seconds, -1):.0f} seconds.")
        if not self._is_resolved:
            raise self._scope.refusal(
                "the exact margins cannot be computed in float64: rounding moves this directed "
                "graph's eigenvalues too far, as on a long chain with unequal weights each way."
            )

    @cached_property
    def _is_resolved(self) -> bool:
        return resolves_the_graph(self.design)

    @contextmanager
    def _working(self, what: str, cost: Cost, steps: int = 0) -> Iterator[Step]:
        """`_admit`, and then a progress bar of about so many steps, if that is known."""
        self._admit(what, cost)
        done = count(1)
        with self._console.progress(steps, "step") as move_to:
            yield lambda: move_to(next(done))


def margins(
    scenario: Scenario | PathLike,
    *,
    protocol: Choice = None,
    plant: PlantChoice = None,
    quiet: bool = False,
) -> Margins:
    """Compute exactly how much loss and delay the paper's law bears, and the noise it passes on.

    The results are for the mean square, near synchrony, with the same loss and delay on every link.
    For anything else, `find_margin` simulates.

    Args:
        scenario: a `Scenario`, or the path of its file. Its faults do not change the margins.
        protocol: as for `run`. It must be the paper's law.
        plant: as for `run`. The results are for the ξ_i, on which no plant acts.
        quiet: print no notice and no progress bar.

    Returns:
        The margins, with methods for the rates and the gains under any loss and delay.

    Raises:
        BadInput: the exact method does not apply. The message says why, and what to run instead.
        NoDesign: as for `design`.

    Example:
        >>> import hetsync
        >>> pair = hetsync.Scenario([[0, 1], [1, 0]], S=2, B=1, protocol={"on_missing": "skip"})
        >>> round(hetsync.margins(pair).loss, 4)  # The root of 4·(q + q²)/2 = 1.
        0.366
    """
    return margins_within(Scope.of(as_scenario(scenario)), protocol, plant, Console(quiet))


def margins_within(scope: Scope, protocol: Choice, plant: PlantChoice, console: Console) -> Margins:
    scenario = scope.scenario
    announce(scenario, protocol, console)
    law = choose(protocol, scenario).cls
    if law is not HuLiang:
        raise scope.refusal(
            f"the exact margins are those of the paper's law, and the protocol is {name_of(law)}."
        )
    design = prepared(scenario, law, plant, console).design
    assert design is not None
    policy = _policy(scope, scenario.on_missing, scenario.protocol.max_age, design.S_inf)
    return Margins(design, policy, scope, console)


def _policy(scope: Scope, on_missing: str, max_age: int | None, S_inf: Floats) -> Policy:
    try:
        return stand_in(on_missing, max_age, S_inf)
    except BadInput as error:
        raise scope.refusal(f"the exact margins do not apply: {error}") from None
