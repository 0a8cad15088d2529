"""The design of the tracker: whether each plant can follow the agents, and its gain K."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator.design import unstabilizable_mode
from coordinator.design.formatting import show_mode
from protocols.arrays import Array, Floats, Ints, Mask, matmul, solve
from protocols.errors import NoDesign
from protocols.numbers import Numbers
from protocols.plant import PlantModel, Plants
from protocols.tracker import RegulatorEquations
from protocols.wording import counted

_SINGULAR = 1e-10
"""A matrix has lost rank if its least singular value is under this share of its greatest."""
_BALANCING_PASSES = 100
_DOUBTFUL_COST = 1e12
"""An LQR cost above this may rest on rounding alone."""
_NEAR_A_ZERO = 1e10
"""A solution this many times that for S∞ means that S_i has met a zero of the plant."""


class Tracking(NamedTuple):
    plants: Plants
    """With `K` and `largest_solution`."""
    rates: Floats
    """For each plant, ρ(A − BK) by its model: the factor by which it closes in on its reference."""


def design_tracker(plants: Plants, S_inf: Floats, C0: Floats, labels: Sequence[str]) -> Tracking:
    """Raises NoDesign, naming an agent, unless every plant's model can track C₀ ξ under S∞."""
    count, order = plants.x.shape
    K = np.zeros((count, plants.inputs.max(), order))
    largest, rates = np.zeros(count), np.zeros(count)
    for agents in plants.by_size():
        model = plants.model(agents)
        A, B, C, _ = model
        assert A is not None and B is not None and C is not None
        inputs, outputs = B.shape[2], C.shape[1]
        if inputs < outputs:
            raise NoDesign(
                f"the plant of agent {labels[agents[0]]} has {counted(inputs, 'input')}, too few "
                f"to steer {counted(outputs, 'output')}.\n"
                "  Add an input to plants.B, or give a plants.C of fewer rows."
            )
        with np.errstate(all="ignore"):
            gains, rates[agents] = _stabilizing_gains(A, B, agents, labels)
            _check_zeros(plants, model, S_inf, agents, labels)
            S = np.broadcast_to(S_inf, (len(agents), *S_inf.shape))
            solution = RegulatorEquations(Numbers(), model, len(S_inf)).solve(S, C0)
        if (unsolved := agents[~np.isfinite(solution).all(axis=(1, 2))]).size:
            raise NoDesign(
                f"the regulator equations of agent {labels[unsolved[0]]}'s plant cannot be solved "
                "in float64.\n  Rescale its states and inputs, so that they are of like size."
            )
        K[agents, :inputs, : A.shape[1]] = gains
        largest[agents] = _NEAR_A_ZERO * np.abs(solution).max(axis=(1, 2))
    return Tracking(replace(plants, K=K, largest_solution=largest), rates)


def _stabilizing_gains(
    A: Floats, B: Floats, agents: Ints, labels: Sequence[str]
) -> tuple[Floats, Floats]:
    """Each plant's LQR gain for Q = I and R = I, and the rate that it gives."""
    P = _riccati(A, B)
    BtP = matmul(B.mT, P)
    K = solve(np.eye(B.shape[2]) + matmul(BtP, B), matmul(BtP, A))
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(A - matmul(B, K), nan=2.0))).max(axis=1)
    is_doubtful = ~((rates < 1) & (np.abs(P).max(axis=(1, 2)) < _DOUBTFUL_COST))
    for k in np.flatnonzero(is_doubtful):
        whose = f"the plant of agent {labels[agents[k]]}"
        if (mode := unstabilizable_mode(A[k], B[k], any_B=True)) is not None:
            raise NoDesign(
                f"{whose} is not stabilizable: its B cannot reach the mode {show_mode(mode)}, "
                "which does not decay.\n  Add an input that moves this mode."
            )
        if not rates[k] < 1:
            raise NoDesign(
                f"no stabilizing LQR gain was found for {whose} in float64.\n"
                "  Rescale its states and inputs, so that they are of like size."
            )
    return K, rates


def _riccati(A: Floats, B: Floats) -> Floats:
    """The LQR cost matrices, by doubling: pass k gives the cost of a horizon of 2ᵏ ticks.

    SciPy solves one plant at a time, and its last digits differ between machines. These do not,
    so a run folder need not store them.
    """
    identity = np.eye(A.shape[1])
    reach, cost = matmul(B, B.mT), np.broadcast_to(identity, A.shape)
    for _ in range(64):
        coupled = identity + matmul(reach, cost)
        damped_A, damped_reach = solve(coupled, A), solve(coupled, reach)
        before, cost = cost, cost + matmul(A.mT, matmul(cost, damped_A))
        reach = reach + matmul(A, matmul(damped_reach, A.mT))
        A = matmul(A, damped_A)
        if np.array_equal(before, cost, equal_nan=True):
            break
    return np.asarray(cost)


def _check_zeros(
    plants: Plants, model: PlantModel, S_inf: Floats, agents: Ints, labels: Sequence[str]
) -> None:
    for mode in np.unique(np.linalg.eigvals(S_inf)).tolist():
        if (blocked := agents[_is_zero(model, mode)]).size:
            raise NoDesign(
                f"the plant of agent {labels[blocked[0]]} has a zero at {show_mode(mode)}, which "
                "is an eigenvalue of S∞, so no input makes its output follow that motion.\n"
                "  Change its output plants.C, add an input, or change the S_i."
            )
    if plants.offset is None:
        return
    if (blocked := agents[_is_zero(model, 1.0) & plants.offset[agents].any(axis=1)]).size:
        raise NoDesign(
            f"the plant of agent {labels[blocked[0]]} has a zero at 1, so no input holds its "
            "output at a constant offset.\n  Change its output plants.C, or set its offset to 0."
        )


def _is_zero(model: PlantModel, z: complex) -> Mask:
    """For each plant, whether [A − zI, B; C, 0] has dependent rows, in any units of x, v and y."""
    A, B, C, _ = model
    assert A is not None and B is not None and C is not None
    system = np.block([[A, B], [C, np.zeros((len(C), C.shape[1], B.shape[2]))]])
    shift = z * np.pad(np.eye(A.shape[1]), ((0, C.shape[1]), (0, B.shape[2])))
    is_zero = _has_lost_rank(system - shift)
    if is_zero.any():
        doubtful = system[is_zero]
        is_zero[is_zero] = _has_lost_rank(_balanced(doubtful - shift, abs(doubtful) + abs(shift)))
    return is_zero


def _has_lost_rank(matrices: Array) -> Mask:
    values = np.linalg.svdvals(matrices)
    return np.asarray(values[:, -1] <= _SINGULAR * values[:, 0])


def _balanced(matrices: Array, sizes: Floats) -> Array:
    """The matrices, scaled so that the rows and the columns of `sizes` have like sums.

    `sizes` are those of the entries before any cancelled, so that no rounding is magnified.
    """
    for axis in (2, 1) * _BALANCING_PASSES:
        sums = sizes.sum(axis=axis, keepdims=True)
        sums[sums == 0] = 1
        matrices, sizes = matrices / sums, sizes / sums
    return matrices
