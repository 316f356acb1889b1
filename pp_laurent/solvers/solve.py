"""Solve a problem, settling what is not smooth in it: generators' limits, and jumps in port laws."""

import numpy as np

from pp_laurent.model.arrays import Bools, Ints
from pp_laurent.model.laws import CUTOFF, has_jump, held_in_band
from pp_laurent.solvers.contract import Settings, Solution, State
from pp_laurent.solvers.problem import Problem
from pp_laurent.solvers.registry import STRATEGIES

_MOST_ROUNDS = 60
_PROBE_STEPS = 12
_NEAR_AN_EDGE_PU = 0.02


def solve(problem: Problem, algorithm: str, settings: Settings, start: State | None = None) -> Solution:
    """Never raises for lack of convergence: see `Solution.converged`."""
    strategy = STRATEGIES[algorithm]
    solution = strategy(problem, problem.start() if start is None else start, settings)
    for _ in range(_MOST_ROUNDS):
        problem, settled = solution.problem, solution.settled_ports
        if solution.converged:
            at_limit = _limits_reached(problem, solution.state, settings.tolerance)
            if at_limit is None:
                return solution
            problem = problem.with_limits(at_limit)
        else:
            cycling = _ports_cycling_on_a_jump(problem, solution.state)
            if not cycling.any():
                return solution
            problem, settled = hold_in_band(problem, cycling), settled + np.flatnonzero(cycling).tolist()
        earlier, solution = solution.attempts, strategy(problem, solution.state, settings)
        solution.attempts[:0] = earlier
        solution.settled_ports = settled + solution.settled_ports
    solution.attempts[-1].converged = False
    solution.attempts[-1].reason = "generators kept moving on and off their limits"
    return solution


def hold_in_band(problem: Problem, which: Bools) -> Problem:
    """The same problem, with these ports following their band's law at every voltage."""
    ports = problem.ports
    law = np.where(which, ports.law + len(ports.laws), ports.law)
    system = problem.system.with_laws(law, np.vstack([ports.laws, held_in_band(ports.laws)]))
    return Problem(system, problem.point, problem.at_limit)


def _limits_reached(problem: Problem, state: State, tolerance: float) -> Ints | None:
    """The PV nodes' new limit states, or None if they all stand."""
    if not len(state.x):
        return None
    targets, at_limit = problem.point.targets, problem.at_limit.copy()
    free = targets.is_pv & (at_limit == 0)
    if not problem.controls.limits_latch:
        m, _ = problem.controls.measured(problem.ports.across(state.v))
        at_limit[at_limit * (m - targets.v_set) > tolerance] = 0
    at_limit[free & (state.x > targets.x_max)] = 1
    at_limit[free & (state.x < targets.x_min)] = -1
    return None if np.array_equal(at_limit, problem.at_limit) else at_limit


def _ports_cycling_on_a_jump(problem: Problem, state: State) -> Bools:
    """Ports that a few fixed-point steps carry back and forth over a jump, without leaving its neighbourhood.

    Neither side of the jump has a solution for them. A collapsing network swings far wider.
    """
    ports = problem.ports
    jumps = has_jump(ports.laws)[ports.law]
    if not jumps.any():
        return jumps
    v, magnitudes = state.v, []
    with np.errstate(all="ignore"):
        for _ in range(_PROBE_STEPS):
            v = v - problem.factors.solve(problem.residual(State(v, state.x)))
            magnitudes.append(np.abs(ports.across(v)) / ports.rated)
        m = np.array(magnitudes[2:])
        segment = (m[..., None] > ports.laws[ports.law, :CUTOFF]).sum(axis=-1)
        crossings = (np.diff(segment, axis=0) != 0).sum(axis=0)
        return np.asarray(jumps & (crossings >= 2) & (np.ptp(m, axis=0) < _NEAR_AN_EDGE_PU))
