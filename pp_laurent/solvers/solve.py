"""Solve a problem, settling what is not smooth in it: generators' limits, and jumps in port laws."""

from dataclasses import replace
from functools import partial

import numpy as np

from pp_laurent.model.arrays import Bools, Floats, Ints
from pp_laurent.model.laws import BAND, CUTOFF, has_jump, held_in_band
from pp_laurent.model.network import Ports
from pp_laurent.solvers.auto import has_stalled, solve_auto
from pp_laurent.solvers.contract import Settings, Solution, State
from pp_laurent.solvers.driver import Strategy, iterate
from pp_laurent.solvers.loading import scaling_path, unlatched
from pp_laurent.solvers.operable import BEYOND_THE_NOSE, OTHER_BRANCH, SAME_SOLUTION_PU, Watch, from_no_load
from pp_laurent.solvers.problem import Problem
from pp_laurent.solvers.registry import STRATEGIES

_MOST_ROUNDS = 60
_PROBE_STEPS = 12
_NEAR_AN_EDGE_PU = 0.02
_NEWTON_METHODS = ("ds", "rcf", "cinr", "lmpf", "rk4pf")
_SWEEPS = ("bfs", "cespedes")
_FAR_PU = 0.25
"""A solution this near to the open-circuit voltages is taken to be the operable one."""
_LIGHTER, _ROUGH_TOLERANCE = 0.9, 1e-3


def solve(
    problem: Problem, algorithm: str, settings: Settings, start: State | None = None, own_start: bool = False
) -> Solution:
    """Never raises for lack of convergence: see `Solution.converged`.

    `auto` gives the operable solution or none. So do the Newton methods, unless the start is the user's choice, which
    may aim at another. `own_start` says that it is not: it is our estimate, or an operable solution close by.
    """
    start = problem.start() if start is None else start
    is_users = not own_start and start.v is not problem.open_circuit.v
    if algorithm in _SWEEPS:
        return _without_overshoot(STRATEGIES[algorithm], problem, start, settings)
    if algorithm != "auto" and (algorithm not in _NEWTON_METHODS or is_users):
        return _settle(STRATEGIES[algorithm], problem, start, settings)
    watch = Watch()
    watched: dict[str, Strategy] = {"auto": partial(solve_auto, ds=watch.method), "ds": partial(iterate, watch.method)}
    strategy, is_unseen = watched.get(algorithm, STRATEGIES[algorithm]), is_users or algorithm not in watched
    solution = _settle(strategy, problem, start, settings)
    if solution.converged and is_unseen and np.abs(solution.state.v - problem.open_circuit.v).max() > _FAR_PU:
        watch.arrived_unseen(solution.problem, solution.state)
    if solution.converged and not watch.has_doubt:
        return solution
    if algorithm != "auto":
        return _checked(solution, watch, settings, may_replace=False) if solution.converged else solution
    if not solution.converged and _is_cut_short(solution, settings):
        return solution
    if problem.point.targets.is_pv.any() and not solution.settled_ports:
        second = _second_try(problem, problem.start() if is_users else start, settings)
        if second.converged:
            if solution.converged and np.abs(second.state.v - solution.state.v).max() > SAME_SOLUTION_PU:
                _reject(solution)
            return _following(solution, second)
        if not solution.converged:
            solution.attempts += second.attempts
    if solution.converged:
        return _checked(solution, watch, settings, may_replace=True)
    return _rescued(solution, start, settings)


def _is_cut_short(solution: Solution, settings: Settings) -> bool:
    return settings.max_iteration is not None and solution.attempts[-1].iterations >= settings.max_iteration


def _reject(solution: Solution) -> None:
    solution.attempts[-1].converged, solution.attempts[-1].reason = False, OTHER_BRANCH


def _second_try(problem: Problem, start: State, settings: Settings) -> Solution:
    """For PV nodes: DS by way of a lighter loading, with limits that do not latch. It converges only beyond doubt.

    A cold start knows nothing of the generators' outputs, so its first step can overshoot. And limits that are met one
    solve after another can pass through a problem that has no solution.
    """
    problem, watch = unlatched(problem), Watch()
    lighter = scaling_path(problem, np.ones(len(problem.ports), bool)).at(_LIGHTER, problem.at_limit)
    solution = iterate(watch.method, lighter, start, Settings(_ROUGH_TOLERANCE), has_stalled)
    if solution.converged:
        problem = problem.with_limits(solution.problem.at_limit)
        retry = partial(iterate, watch.method, hand_over=has_stalled)
        solution = _following(solution, _settle(retry, problem, solution.state, settings))
    if solution.converged and watch.has_doubt:
        _reject(solution)
    return solution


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
                _reject(damped)
        operable = _following(operable, damped)
    return _following(failed, operable if operable.converged else replace(operable, state=failed.state))


def _checked(found: Solution, watch: Watch, settings: Settings, may_replace: bool) -> Solution:
    """`found`, unless the continuation shows that it is on another branch."""
    operable = _operable(found, settings)
    if operable.converged:
        if np.abs(operable.state.v - found.state.v).max() <= SAME_SOLUTION_PU:
            return found
        if not watch.has_negative_pivots and _lie_across_a_jump(found.problem, found.state, operable.state):
            return found
    elif operable.attempts[-1].reason != BEYOND_THE_NOSE:
        return found
    _reject(found)
    return _following(found, operable) if may_replace else found


def _segments(ports: Ports, m: Floats) -> Ints:
    return np.asarray((m[..., None] > ports.laws[ports.law, :CUTOFF]).sum(axis=-1))


def _lie_across_a_jump(problem: Problem, one: State, other: State) -> bool:
    """A law that jumps can have a stable solution on either side, and which one holds depends on the past."""
    ports = problem.ports
    segment = _segments(ports, np.abs(ports.across(np.array([one.v, other.v]))) / ports.rated)
    return bool((has_jump(ports.laws)[ports.law] & (segment[0] != segment[1])).any())


def _without_overshoot(strategy: Strategy, problem: Problem, start: State, settings: Settings) -> Solution:
    """A sweep can carry a load over a jump that the other methods stop short of, and find a second solution there."""
    found = _settle(strategy, problem, start, settings)
    problem, ports = found.problem, found.problem.ports
    if not found.converged or not (jumps := has_jump(ports.laws)[ports.law]).any():
        return found
    m = np.abs(ports.across(np.array([start.v, found.state.v]))) / ports.rated
    (before, after), is_near = (
        _segments(ports, m),
        np.abs(m[1, :, None] - ports.laws[ports.law, :CUTOFF]) < _NEAR_AN_EDGE_PU,
    )
    crossed = jumps & (before == BAND) & (after != BAND) & is_near.any(axis=1)
    if not crossed.any():
        return found
    held = strategy(hold_in_band(problem, crossed), found.state, settings)
    released = _following(held, _settle(strategy, problem, held.state, settings))
    return _following(found, released) if released.converged else found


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
    at_limit[free & (state.x > targets.x_max + tolerance)] = 1
    at_limit[free & (state.x < targets.x_min - tolerance)] = -1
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
        crossings = (np.diff(_segments(ports, m), axis=0) != 0).sum(axis=0)
        return np.asarray(jumps & (crossings >= 2) & (np.ptp(m, axis=0) < _NEAR_AN_EDGE_PU))
