"""Generators' limits and curve segments, settled inside a Newton iteration.

With the network linearised, the controls' equations are piecewise linear in their outputs x and voltages m. That
problem is solved exactly: pick a piece for each control, solve, and move on to the pieces that the answer lies on.
A Newton step on the wrong piece of a steep volt-var curve would jump between its flat ends for ever.

Each change of pieces costs a factorisation. Limits that latch, as pandapower's do, depend on the order in which they
are met, and are left to `solve`.
"""

from collections.abc import Callable

import numpy as np

from pp_laurent.model.arrays import Complexes, Floats, Ints
from pp_laurent.solvers.compensation import Compensation
from pp_laurent.solvers.contract import Breakdown, State, Step
from pp_laurent.solvers.jacobian import Jacobian
from pp_laurent.solvers.problem import Problem

_MOST_ROUNDS = 40
_ROUNDS_FOR_ALL_AT_ONCE = 10
"""After these, one limit changes at a time, which ends a cycle."""
_SAME_PIECE = 1e-10
_SHARES = 0.5 ** np.arange(12)

NewtonMove = Callable[[Problem, State, Complexes], State]
"""From a smooth problem, a state and its residual to the change (dv, dx)."""


class OnPieces(Problem):
    """A smooth problem: each control follows the straight line of its piece at (x, m), however far it moves."""

    def __init__(self, problem: Problem, x: Floats, m: Floats) -> None:
        vars(self).update(vars(problem))
        residual, self._by_x, self._by_m = problem.point.targets.equations(x, m, problem.at_limit)
        self._offset = residual - self._by_x * x - self._by_m * m

    def off_line(self, x: Floats, m: Floats) -> Floats:
        return self._offset + self._by_x * x + self._by_m * m

    def control_equations(self, state: State) -> tuple[Floats, Floats, Complexes]:
        m, gradient = self.controls.measured(self.ports.across(state.v))
        return self.off_line(state.x, m), self._by_x, self._by_m[self.controls.owner] * gradient


def nodal_move(problem: Problem, state: State, residual: Complexes) -> State:
    """Newton's step on the nodal currents."""
    jacobian = Jacobian(problem, state)
    return jacobian.solve(-residual, -jacobian.control_residual)


def moved(state: State, move: State, share: float = 1.0) -> State:
    return State(state.v + share * move.v, state.x + share * move.x)


def settle(
    problem: Problem, state: State, residual: Complexes, newton_move: NewtonMove = nodal_move
) -> tuple[Problem, Problem, State]:
    """The problem with its new limit states, the smooth problem on the settled pieces, and Newton's step on those."""
    if not len(state.x):
        return problem, problem, newton_move(problem, state, residual)
    controls, targets = problem.controls, problem.point.targets
    m_now, gradient = controls.measured(problem.ports.across(state.v))
    x, m = state.x, m_now
    for round_ in range(_MOST_ROUNDS):
        smooth = OnPieces(problem, x, m)
        move = newton_move(smooth, state, residual)
        dm = (gradient * problem.ports.across(move.v)[controls.port]).real
        new_x, new_m = state.x + move.x, m_now + np.bincount(controls.owner, dm, len(x))
        wrong_piece = targets.equations(new_x, new_m, problem.at_limit)[0] - smooth.off_line(new_x, new_m)
        if np.abs(wrong_piece).max() > _SAME_PIECE:
            share = _share_that_helps(problem, x, m, new_x - x, new_m - m) if round_ else 1.0
            x, m = x + share * (new_x - x), m + share * (new_m - m)
            continue
        x, m = new_x, new_m
        at_limit = _limit_states(problem, x, m, one_at_a_time=round_ >= _ROUNDS_FOR_ALL_AT_ONCE)
        if np.array_equal(at_limit, problem.at_limit):
            break
        problem = problem.with_limits(at_limit)
    return problem.with_limits(smooth.at_limit), smooth, move


def _share_that_helps(problem: Problem, x: Floats, m: Floats, dx: Floats, dm: Floats) -> float:
    """The largest share of a move that brings the controls nearer to their curves."""

    def distance(share: float) -> float:
        return float(
            np.linalg.norm(problem.point.targets.equations(x + share * dx, m + share * dm, problem.at_limit)[0])
        )

    now = distance(0.0)
    return next((share for share in _SHARES if distance(share) <= (1 - share / 4) * now), _SHARES[-1])


def _limit_states(problem: Problem, x: Floats, m: Floats, one_at_a_time: bool) -> Ints:
    targets, before = problem.point.targets, problem.at_limit
    if problem.controls.limits_latch:
        return before
    passed = (x > targets.x_max).astype(np.int64) - (x < targets.x_min)
    after = np.where(before == 0, passed * targets.is_pv, before * ~(before * (m - targets.v_set) > _SAME_PIECE))
    if one_at_a_time:
        waiting = np.flatnonzero(after != before)[1:]
        after[waiting] = before[waiting]
    return after


class SettledCompensation:
    """`Compensation` for the methods without a Jacobian, with the pieces settled in each correction."""

    def __init__(self, problem: Problem, solve: Callable[[Complexes], Complexes]) -> None:
        self.problem = problem
        """With the latest limit states."""
        # One compensation serves every choice of pieces, because its sensitivities cost a solve for each control.
        zero = np.zeros(len(problem.controls))
        self._pieces = OnPieces(problem, zero, zero) if len(zero) else problem
        self._compensation = Compensation(self._pieces, solve)

    def correct(self, state: State) -> State:
        if not len(state.x):
            return state
        self.problem, _, move = settle(self.problem, state, np.zeros_like(state.v), self._move)
        return moved(state, move)

    def _move(self, smooth: Problem, state: State, _: Complexes) -> State:
        vars(self._pieces).update(vars(smooth))
        try:
            corrected = self._compensation.correct(state)
        except np.linalg.LinAlgError:
            raise Breakdown("the generators cannot move the voltages that they control") from None
        return State(corrected.v - state.v, corrected.x - state.x)


def step_to(problem: Problem, previous: State, state: State) -> tuple[Step, Complexes]:
    """The iterate at `state`, with the problem's limit states, and its residual."""
    residual = problem.residual(state)
    return problem.step(previous, state, residual)._replace(at_limit=problem.at_limit), residual


def mismatch_norm(problem: Problem, state: State, residual: Complexes, control_weight: Floats | float = 1.0) -> float:
    """The Euclidean norm of all equations' residuals, less the round-off across near-zero impedances."""
    nodal = problem.node_mismatch(state.v, residual) / np.maximum(np.abs(state.v), 1.0)
    control = control_weight * problem.control_equations(state)[0] if len(state.x) else state.x
    return float(np.sqrt(nodal @ nodal + control @ control))
