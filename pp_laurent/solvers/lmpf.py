"""LMPF: the three-step Levenberg-Marquardt method (ill-conditioned systems, algorithm 2).

    d = -(JᵀJ + λ·I)⁻¹·Jᵀ·F,    λ = μ·‖F(z)‖,    with z, F and J as in `cinr`

An iteration takes three such steps with one J and one factorisation, each with F at the point that the last one
reached. Near a solution that converges with order four. The steps are accepted if ‖F‖² falls by at least half of what
their linear models predict. Otherwise μ grows and the iteration starts again. It shrinks after a good prediction.

JᵀJ would square the condition number, which closed switches put near 1e10. Each step therefore comes from

    ⎡ √λ·I    J   ⎤ ⎡ r ⎤   ⎡ -F ⎤
    ⎣  Jᵀ   -√λ·I ⎦ ⎣ d ⎦ = ⎣  0 ⎦

A singular J does no harm. Without a solution the iterates approach a minimum of ‖F‖, which is reported as a failure.
The matrix is twice the size of Newton's and needs pivoting, so an iteration costs many of DS.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import bmat, csc_array, identity
from scipy.sparse.linalg import splu

from pp_laurent.model.arrays import Floats
from pp_laurent.solvers.contract import Breakdown, Method, State, Step
from pp_laurent.solvers.jacobian import Jacobian, pack, unpack
from pp_laurent.solvers.pieces import mismatch_norm, moved, settle, step_to
from pp_laurent.solvers.problem import Problem

_FIRST_MU, _SMALLEST_MU, _MU_FACTOR = 1.3, 1e-12, 4.0
_ACCEPTED, _GOOD = 0.5, 0.75
_MOST_TRIALS = 40
_ROUND_OFF_PU = 1e-12
_STALLED = 1e-6
"""A relative fall of ‖F‖ this small, in spite of a poor prediction, marks a minimum."""


def _equations(problem: Problem, state: State) -> tuple[Floats, float]:
    """F, and its norm without round-off."""
    residual = problem.residual(state)
    control = problem.control_equations(state)[0] if len(state.x) else state.x
    return pack(problem.system, residual, control), mismatch_norm(problem, state, residual)


def _three_steps(problem: Problem, state: State, matrix: csc_array, mu: float) -> tuple[State, float, float]:
    """Where they lead, the actual fall of ‖F‖² over the predicted one, and the relative fall of ‖F‖."""
    f, before = _equations(problem, state)
    if not len(f):
        return state, 1.0, 1.0
    damping = np.sqrt(mu * before) * identity(len(f))
    try:
        factors = splu(bmat([[damping, matrix], [matrix.T, -damping]], format="csc"))
    except RuntimeError:
        raise Breakdown("the Jacobian is singular or not finite") from None
    predicted = 0.0
    for _ in range(3):
        d = factors.solve(np.concatenate([-f, np.zeros_like(f)]))[len(f) :]
        expected = matrix @ d
        predicted -= expected @ (2 * f + expected)
        state = moved(state, unpack(problem.system, d))
        f, after = _equations(problem, state)
    if after <= 1e-2 * before:  # the prediction is then mostly round-off across closed switches, and beside the point
        return state, 1.0, 1.0
    return state, np.divide(before**2 - after**2, abs(predicted)), 1 - np.divide(after, before)


def _steps(problem: Problem, state: State) -> Iterator[Step]:
    residual, mu = problem.residual(state), _FIRST_MU
    while True:
        problem, smooth = settle(problem, state, residual)[:2] if len(state.x) else (problem, problem)
        matrix, first_mu = Jacobian(smooth, state).matrix(), mu
        for _ in range(_MOST_TRIALS):
            trial, gain, fall = _three_steps(smooth, state, matrix, mu)
            if gain >= _ACCEPTED or np.abs(trial.v - state.v).max() < _ROUND_OFF_PU:
                break
            mu *= _MU_FACTOR
        step, residual = step_to(problem, state, trial)
        state = step.state
        yield step
        if mu > first_mu and not fall > _STALLED:
            raise Breakdown("it reached a least-squares minimum of the mismatch that is not a solution")
        if gain > _GOOD:
            mu = max(mu / _MU_FACTOR, _SMALLEST_MU)


LMPF = Method("lmpf", _steps, max_iteration=100, patience=20, verified=True)
