"""The tracker: it makes a plant's output follow C₀ ξ, if the protocol gives no input for it.

With the agent's model (A, B, C) of its plant, and each tick's S, ξ and measured x:

    Π S = A Π + B Γ,   C Π = C₀                 the regulator equations
    x° = A x° + B v°,  C x° = offset            once
    v = Γ ξ + v° − K (x − Π ξ − x°)

Π and Γ multiply ξ, which may grow without bound, so they are computed in the run's own numbers.
Everything here works on a stack of plants of one size, and treats each by itself.
"""

import numpy as np

from protocols.arrays import Array, Floats, Mask, matmul, matvec, solve
from protocols.numbers import Numbers
from protocols.plant import PlantModel

_RESIDUAL = 1e-6
"""The share of C₀ by which a solution of least norm may miss it."""


class RegulatorEquations:
    """For Z = [Π; Γ] they read [A B; C 0] Z − [Π S; 0] = [0; C₀], which is linear in Z."""

    def __init__(self, numbers: Numbers, model: PlantModel, p: int) -> None:
        A, B, C, _ = model
        assert A is not None and B is not None and C is not None
        self._order, self._p = A.shape[1], p
        system = np.block([[A, B], [C, np.zeros((len(C), C.shape[1], B.shape[2]))]])
        # The agents' axis is last in memory, where NumPy is fastest.
        self._without_S = numbers.array(np.einsum("gij,ab->iajbg", system, np.eye(p), order="C"))

    def solve(self, S: Array, C0: Floats) -> Array:
        """Z for each plant, of least norm if there are several. It is not finite if there is none.

        `C0` is q×p, or one such matrix for each plant.
        """
        n, p = self._order, self._p
        terms = self._without_S.copy()
        for i in range(n):
            terms[i, :, i] -= S.T
        rows, _, columns, _, count = terms.shape
        M = terms.reshape(rows * p, columns * p, count).transpose(2, 0, 1)
        right = np.zeros((rows * p, count)).T
        right[:, n * p :] = C0.reshape(*C0.shape[:-2], -1)
        if rows == columns:
            return solve(M, right).reshape(count, columns, p)
        z = matvec(M.mT, solve(matmul(M, M.mT), right))
        missed = np.asarray(np.abs(matvec(M, z) - right), float).max(axis=1)
        z[~(missed <= _RESIDUAL * np.abs(right).max(axis=1))] = np.nan
        return z.reshape(count, columns, p)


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
        self._C0, self._K, self._largest_solution = C0, K, largest_solution
        self._equations = RegulatorEquations(numbers, model, C0.shape[1])
        self.solution: Array = numbers.array(np.zeros((count, self._order + m, C0.shape[1])))
        """The last [Π; Γ] that existed: all that a tracker remembers."""
        self._at_rest = numbers.array(np.zeros((count, self._order + m)))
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
