"""Solve a problem, settling what is not smooth in it: generators' limits, and jumps in port laws."""

from dataclasses import replace
from functools import partial

import numpy as np

from pp_laurent.model.arrays import Bools, Ints
from pp_laurent.model.laws import CUTOFF, has_jump, held_in_band
from pp_laurent.solvers.auto import has_stalled, solve_auto
from pp_laurent.solvers.contract import Settings, Solution, State
from pp_laurent.solvers.driver import Strategy, iterate
from pp_laurent.solvers.loading import has_limits
from pp_laurent.solvers.operable import BEYOND_THE_NOSE, OTHER_BRANCH, SAME_SOLUTION_PU, Watch, from_no_load, unlatched
from pp_laurent.solvers.problem import Problem
from pp_laurent.solvers.registry import STRATEGIES

_MOST_ROUNDS = 60
_PROBE_STEPS = 12
_NEAR_AN_EDGE_PU = 0.02
_FAR_FROM_NO_LOAD_PU = 0.25


def solve(
    problem: Problem, algorithm: str, settings: Settings, start: State | None = None, own_start: bool = False
) -> Solution:
    """Never raises for lack of convergence: see `Solution.converged`.

    `auto` gives the operable solution or none. So does `ds`, unless the start is the user's choice, which may aim at
    another. `own_start` says that it is not: it is our estimate, or an operable solution of a problem close by.
    """
    start = problem.start() if start is None else start
    is_users = not own_start and start.v is not problem.open_circuit.v
    if algorithm != "auto" and (algorithm != "ds" or is_users):
        return _settle(STRATEGIES[algorithm], problem, start, settings)
    watch = Watch()
    strategy = partial(solve_auto, ds=watch.method) if algorithm == "auto" else partial(iterate, watch.method)
    solution = _settle(strategy, problem, start, settings)
    if not solution.converged and (algorithm == "ds" or _is_cut_short(solution, settings)):
        return solution
    if not solution.converged and _has_latching_limits(problem):
        # Limits that are met one solve after another can pass through a problem that has no solution.
        watch = Watch()
        retry = partial(iterate, watch.method, hand_over=has_stalled)
        solution = _following(solution, _settle(retry, unlatched(problem), start, settings))
    if not solution.converged:
        return _rescued(solution, start, settings)
    if is_users and np.abs(solution.state.v - problem.open_circuit.v).max() > _FAR_FROM_NO_LOAD_PU:
        watch.arrived_unseen(solution.problem, solution.state)
    return _checked(solution, settings, may_replace=algorithm == "auto") if watch.has_doubt else solution


def _is_cut_short(solution: Solution, settings: Settings) -> bool:
    return settings.max_iteration is not None and solution.attempts[-1].iterations >= settings.max_iteration


def _has_latching_limits(problem: Problem) -> bool:
    return problem.controls.limits_latch and has_limits(problem)


def _operable(found: Solution, settings: Settings) -> Solution:
    """The solution that a continuation from no load arrives at."""
    rough = from_no_load(found.problem, settings, found.state)
    if not rough.converged:
        return rough
    exact = _settle(STRATEGIES["ds"], rough.problem, rough.state, settings)
    exact.attempts[:0] = rough.attempts
    return exact


def _following(earlier: Solution, later: Solution) -> Solution:
    later.attempts[:0] = earlier.attempts
    later.settled_ports[:0] = earlier.settled_ports
    return later


def _rescued(failed: Solution, start: State, settings: Settings) -> Solution:
    operable = _operable(failed, settings)
    if not operable.converged and operable.attempts[-1].reason != BEYOND_THE_NOSE:
        # Some transmission nets have no solution without load. Damped steps are what is left.
        watch, damped = Watch(), _settle(STRATEGIES["cinr"], failed.problem, start, settings)
        if damped.converged:
            watch.arrived_unseen(damped.problem, damped.state)
            if watch.has_negative_pivots:
                damped.attempts[-1].converged, damped.attempts[-1].reason = False, OTHER_BRANCH
        operable = _following(operable, damped)
    return _following(failed, operable if operable.converged else replace(operable, state=failed.state))


def _checked(found: Solution, settings: Settings, may_replace: bool) -> Solution:
    """`found`, unless the continuation shows that it is on another branch."""
    operable = _operable(found, settings)
    if operable.converged:
        if np.abs(operable.state.v - found.state.v).max() <= SAME_SOLUTION_PU:
            return found
    elif operable.attempts[-1].reason != BEYOND_THE_NOSE:
        return found
    found.attempts[-1].converged, found.attempts[-1].reason = False, OTHER_BRANCH
    return _following(found, operable) if may_replace else found


def _settle(strategy: Strategy, problem: Problem, start: State, settings: Settings) -> Solution:
    solution = strategy(problem, start, settings)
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
        solution = _following(replace(solution, settled_ports=settled), strategy(problem, solution.state, settings))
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
