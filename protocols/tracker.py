"""The tracker: it makes a plant's output follow C₀ ξ, if the protocol gives no input for it.

With the agent's model (A, B, C) of its plant, and each tick's S, ξ and measured x:

    Π S = A Π + B Γ,   C Π = C₀                 the regulator equations
    x° = A x° + B v°,  C x° = offset            once
    v = Γ ξ + v° − K (x − Π ξ − x°)

Π and Γ multiply ξ, which may grow without bound, so they are computed in the run's own numbers.
Everything here works on a stack of plants of one size, and treats each by itself. The plants' axis
is kept the fastest in memory (Fortran order), since NumPy is fast only if its inner loop is long.
"""

import numpy as np

from protocols.arrays import Array, Floats, Mask, matmul, matvec, solve
from protocols.numbers import Numbers
from protocols.plant import PlantModel

_RESIDUAL = 1e-6
"""The share of C₀ by which a solution of least norm may miss it."""


class RegulatorEquations:
    """The equations of a stack of plants, prepared so that each new S costs little."""

    def __init__(self, numbers: Numbers, model: PlantModel, p: int) -> None:
        A, B, C, _ = model
        assert A is not None and B is not None and C is not None
        kind = _OneSolution if B.shape[2] == C.shape[1] else _LeastNorm
        self._equations = kind(numbers, A, B, C, p)

    def solve(self, S: Array, C0: Floats) -> Array:
        """[Π; Γ] for each plant, of least norm if there are several; not finite if there is none.

        `C0` is q×p, or one such matrix for each plant.
        """
        return self._equations.solve(S, np.broadcast_to(C0, (len(S), *C0.shape[-2:])))


class _OneSolution:
    """With as many inputs as outputs, only n − q rows of Π need be solved for.

    Take L and R with L B = [I; 0] and C R = [I 0]. Then Π = R X, where X = [C₀; W], and

        (L R) X S − (L A R) X = [Γ; 0]

    The lower rows give W, and then the upper ones give Γ.
    """

    def __init__(self, numbers: Numbers, A: Floats, B: Floats, C: Floats, p: int) -> None:
        self._q = q = C.shape[1]
        R = solve(numbers.array(_made_square(C.mT).mT), np.eye(A.shape[1])[None])
        inverse_of_L = numbers.array(_made_square(B))
        self._R, self._LR, self._LAR = map(
            np.asfortranarray, (R, solve(inverse_of_L, R), solve(inverse_of_L, matmul(A, R)))
        )
        self._without_S = _kron(self._LAR[:, q:, q:], np.eye(p)[None])

    def solve(self, S: Array, C0: Floats) -> Array:
        q, R, LR, LAR = self._q, self._R, self._LR, self._LAR
        C0 = np.asfortranarray(C0)
        right = matmul(LAR[:, q:, :q], C0) - matmul(LR[:, q:, :q], matmul(C0, S))
        M = _kron(LR[:, q:, q:], S.mT) - self._without_S
        W = solve(M, right.reshape(M.shape[:2])).reshape(right.shape)
        X = np.asfortranarray(np.concatenate((C0, W), 1))
        Gamma = matmul(matmul(LR[:, :q], X), S) - matmul(LAR[:, :q], X)
        return np.asfortranarray(np.concatenate((matmul(R, X), Gamma), 1))


class _LeastNorm:
    """With spare inputs, Z = [Π; Γ] is the least that meets [A B; C 0] Z − [Π S; 0] = [0; C₀]."""

    def __init__(self, numbers: Numbers, A: Floats, B: Floats, C: Floats, p: int) -> None:
        (count, n, m), q = B.shape, C.shape[1]
        system = np.block([[A, B], [C, np.zeros((count, q, m))]])
        self._order = n
        self._takes_Pi = np.pad(np.eye(n), ((0, q), (0, m)))[None]
        self._without_S = numbers.array(_kron(system, np.eye(p)[None]))

    def solve(self, S: Array, C0: Floats) -> Array:
        count, _, p = C0.shape
        M = self._without_S - _kron(self._takes_Pi, S.mT)
        right = np.concatenate((np.zeros((count, self._order * p)), C0.reshape(count, -1)), 1)
        z = _least_norm(M, right)
        missed = np.asarray(np.abs(matvec(M, z) - right), float).max(axis=1)
        z[~(missed <= _RESIDUAL * np.abs(right).max(axis=1))] = np.nan
        return z.reshape(count, -1, p)


def _least_norm(M: Array, right: Array) -> Array:
    """The least z with M z = right, by modified Gram–Schmidt on the rows of M.

    Solving with M Mᵀ would lose twice as many digits, which a plant with a small B cannot spare.
    """
    rows, right = M.copy("F"), right.astype(M.dtype)
    scaled_rows = []
    for k in range(rows.shape[1]):
        row = rows[:, k]
        scaled_rows.append(row / matvec(row[:, None], row))
        shares = matvec(rows[:, k + 1 :], scaled_rows[k])
        rows[:, k + 1 :] -= shares[:, :, None] * row[:, None]
        right[:, k + 1 :] -= shares * right[:, k, None]
    z = np.zeros_like(rows[:, 0])
    for k in reversed(range(rows.shape[1])):
        z += scaled_rows[k] * (right[:, k, None] - matvec(rows[:, k, None], z))
    return np.asarray(z)


def _kron(P: Array, Q: Array) -> Array:
    """P ⊗ Q for each plant: the matrix of X ↦ P X Qᵀ, if X is listed row by row."""
    P, Q = P.transpose(1, 2, 0), Q.transpose(1, 2, 0)
    product = np.multiply(P[:, None, :, None], Q[None, :, None], order="C")
    shape = len(P) * len(Q), P.shape[1] * Q.shape[1], product.shape[-1]
    return np.asarray(product.reshape(shape).transpose(2, 0, 1))


def _made_square(B: Floats) -> Floats:
    """Each B, followed by columns of I that make it invertible: those of its rows with no pivot."""
    count, n, m = B.shape
    each, rest, has_pivot = np.arange(count), B, np.zeros((count, n), bool)
    for k in range(m):
        pivot = np.abs(rest[:, :, k]).argmax(axis=1)
        has_pivot[each, pivot] = True
        row = rest[each, pivot][:, None]
        rest = rest - rest[:, :, k, None] / row[:, :, k, None] * row
    others = np.argsort(has_pivot, axis=1, stable=True)[:, : n - m]
    return np.concatenate((B, np.eye(n)[others].mT), 2)


class Tracker:
    def __init__(
        self,
        numbers: Numbers,
        model: PlantModel,
        C0: Floats,
        K: Floats,
        largest_solution: Floats,
        offset: Floats | None,
    ) -> None:
        count, m, self._order = K.shape
        self._C0, self._K, self._largest_solution = C0, np.asfortranarray(K), largest_solution
        self._equations = RegulatorEquations(numbers, model, C0.shape[1])
        shape = count, self._order + m, C0.shape[1]
        self.solution: Array = numbers.array(np.zeros(shape, order="F"))
        """The last [Π; Γ] that existed: all that a tracker remembers."""
        self._at_rest = numbers.array(np.zeros(shape[:2], order="F"))
        """[x°; v°], which solve the same equations for S = 1."""
        if offset is not None:
            at_rest = RegulatorEquations(numbers, model, 1).solve(
                numbers.array(np.ones((count, 1, 1))), offset[..., None]
            )
            has_offset = offset.any(axis=1)
            self._at_rest[has_offset] = at_rest[has_offset, :, 0]

    def inputs(self, S: Array, xi: Array, x: Array, is_acting: Mask) -> Array:
        """Each plant's v. Only those that `is_acting` take a new solution."""
        solution = self._equations.solve(S, self._C0)
        size = np.abs(np.asarray(solution, float)).max(axis=(1, 2))
        is_new = is_acting & (size <= self._largest_solution)
        self.solution = np.where(is_new[:, None, None], solution, self.solution)
        wanted = matvec(self.solution, xi) + self._at_rest
        wanted_x, wanted_v = wanted[:, : self._order], wanted[:, self._order :]
        return np.asarray(wanted_v - matvec(self._K, x - wanted_x))
