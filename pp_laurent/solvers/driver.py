"""The loop around a method: when it has converged, and when to give up."""

import math
from collections.abc import Callable

import numpy as np

from pp_laurent.solvers.contract import Attempt, Method, Settings, Solution, State, Step
from pp_laurent.solvers.problem import Problem

Strategy = Callable[[Problem, State, Settings], Solution]
"""Solves one smooth problem: a method alone, or `auto`."""

_FINEST_VOLTAGE_TOLERANCE = 1e-12
_ROUND_OFF_ALLOWANCE = 100.0


def has_converged(step: Step, previous_mismatch: float, tolerance: float) -> bool:
    """The mismatch is within tolerance, and so is the voltage error that the rate of convergence leaves.

    The mismatch alone is not enough: on a low-voltage net, many small ones add up to a larger voltage error.
    """
    if not step.mismatch <= tolerance:
        return False
    allowed = max(tolerance, _FINEST_VOLTAGE_TOLERANCE)
    if math.isinf(previous_mismatch):
        return step.change <= allowed
    if step.mismatch >= previous_mismatch:  # only round-off is left
        return step.change <= _ROUND_OFF_ALLOWANCE * allowed
    return step.change * step.mismatch <= allowed * (previous_mismatch - step.mismatch)


def iterate(
    method: Method,
    problem: Problem,
    start: State,
    settings: Settings,
    hand_over: Callable[[list[float]], bool] | None = None,
) -> Solution:
    """Run one method. `hand_over` sees the mismatches so far, and may end the run early."""
    attempt = Attempt(method.name, reason="it could not take another step")
    history = attempt.history
    limit = method.max_iteration if settings.max_iteration is None or method.approximate else settings.max_iteration
    best, lowest, lowest_at, previous = start, math.inf, 0, math.inf
    with np.errstate(all="ignore"):
        for step in method.steps(problem, start):
            history.append(step.mismatch)
            if not math.isfinite(step.mismatch):
                attempt.reason = "it diverged"
                break
            if has_converged(step, previous, settings.tolerance) or (method.approximate and len(history) >= limit):
                attempt.converged, attempt.reason = True, ""
                return Solution(problem, step.state, [attempt])
            previous = step.mismatch
            if step.mismatch < lowest:
                best, lowest, lowest_at = step.state, step.mismatch, len(history)
            if len(history) >= limit:
                attempt.reason = "it reached max_iteration"
                break
            if len(history) - lowest_at >= method.patience:
                attempt.reason = "the mismatch stopped falling"
                break
            if hand_over is not None and hand_over(history):
                attempt.reason = "it contracted poorly"
                break
    return Solution(problem, best, [attempt])
