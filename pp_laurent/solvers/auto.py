"""`auto`: SAM for as long as it contracts well, then DS."""

from pp_laurent.solvers.contract import Settings, Solution, State
from pp_laurent.solvers.driver import iterate
from pp_laurent.solvers.ds import DS
from pp_laurent.solvers.problem import Problem
from pp_laurent.solvers.sam import SAM

_POOR_RATE = 0.4
_MOST_CONTROLS_FOR_SAM = 8
"""SAM pays one solve per control before its first step, and contracts poorly when many voltages are held."""


def _contracts_poorly(history: list[float]) -> bool:
    if len(history) < 3:
        return len(history) == 2 and history[1] > history[0]
    return history[-1] > _POOR_RATE**2 * history[-3]


def solve_auto(problem: Problem, start: State, settings: Settings) -> Solution:
    if len(problem.controls) > _MOST_CONTROLS_FOR_SAM:
        return iterate(DS, problem, start, settings)
    first = iterate(SAM, problem, start, settings, _contracts_poorly)
    if first.converged:
        return first
    history = first.attempts[0].history
    contracted = len(history) > 1 and history[-1] < history[-2] <= history[0]
    second = iterate(DS, problem, first.state if contracted else start, settings)
    second.attempts[:0] = first.attempts
    return second
