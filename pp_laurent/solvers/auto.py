"""`auto`: SAM for as long as it contracts well, then DS. If that fails too, `solve` follows the load up from zero."""

from pp_laurent.solvers.contract import Method, Settings, Solution, State
from pp_laurent.solvers.driver import iterate
from pp_laurent.solvers.ds import DS
from pp_laurent.solvers.problem import Problem
from pp_laurent.solvers.sam import SAM

_POOR_RATE = 0.4
_NEWTON_PATIENCE = 3
_MOST_CONTROLS_FOR_SAM = 8
"""SAM pays one solve per control before its first step, and contracts poorly when many voltages are held."""


def _contracts_poorly(history: list[float]) -> bool:
    if len(history) < 3:
        return len(history) == 2 and history[1] > history[0]
    return history[-1] > _POOR_RATE**2 * history[-3]


def has_stalled(history: list[float]) -> bool:
    return len(history) > _NEWTON_PATIENCE and min(history[-_NEWTON_PATIENCE:]) >= min(history[:-_NEWTON_PATIENCE])


def solve_auto(problem: Problem, start: State, settings: Settings, ds: Method = DS) -> Solution:
    if len(problem.controls) > _MOST_CONTROLS_FOR_SAM:
        return iterate(ds, problem, start, settings, has_stalled)
    # A floating neutral allows several solutions. SAM is slow there, but heads for the one that OpenDSS finds.
    first = iterate(SAM, problem, start, settings, None if problem.factors.floating else _contracts_poorly)
    if first.converged:
        return first
    history = first.attempts[0].history
    contracted = len(history) > 1 and history[-1] < history[-2] <= history[0]
    second = iterate(ds, problem, first.state if contracted else start, settings, has_stalled)
    second.attempts[:0] = first.attempts
    return second
