"""Power series of port currents, and their Padé approximants. A series is a row: ports by orders."""

import math

import numpy as np

from pp_laurent.kernels.compile import kernel
from pp_laurent.model.arrays import Complexes, Floats

POWER_TERMS = 3
"""Powers of |u|² in a port's admittance: one for constant current, and one each for exponential P and Q."""


@kernel
def current_coefficients(
    order: int,
    power: Complexes,
    admittance: Complexes,
    weight: Complexes,
    exponent: Floats,
    u: Complexes,
    w: Complexes,
    powers: Floats,
) -> Complexes:
    """The coefficient of α^order in  power·conj(w) + u·(admittance + Σ weight·s^exponent),  w = 1/u, s = u·conj(u).

    Needs `u` up to that order, and extends `w` and `powers` to it. A port's `powers` are the three of s, then s.
    """
    k = order
    current = np.empty(len(power), np.complex128)
    for port in range(len(power)):
        total = admittance[port] * u[port, k]
        if power[port] != 0:
            product = -1.0 + 0j if k == 0 else 0j
            for j in range(k):
                product += w[port, j] * u[port, k - j]
            w[port, k] = -product * (w[port, 0] if k else 1 / u[port, 0])
            total += power[port] * w[port, k].conjugate()
        if weight[port, 0] != 0 or weight[port, 1] != 0 or weight[port, 2] != 0:
            s = powers[port, POWER_TERMS]
            s[k] = 0.0
            for j in range(k + 1):
                s[k] += u[port, j].real * u[port, k - j].real + u[port, j].imag * u[port, k - j].imag
            for term in range(POWER_TERMS):
                if weight[port, term] != 0:
                    raised = powers[port, term]
                    _extend_power(k, s, exponent[port, term], raised)
                    for j in range(k + 1):
                        total += weight[port, term] * (raised[j] * u[port, k - j])
        current[port] = total
    return current


@kernel
def _extend_power(k: int, s: Floats, exponent: float, raised: Floats) -> None:
    """Coefficient k of s^exponent, from  s·raised' = exponent·s'·raised."""
    total = 0.0
    for j in range(k):
        total += (exponent * (k - j) - j) * s[k - j] * raised[j]
    raised[k] = total / (k * s[0]) if k else s[0] ** exponent


@kernel
def radius_from(sizes: Floats) -> float:
    """The radius of convergence of a series whose terms of order 1, 2, ... have these sizes.

    Voltage collapse is a square-root branch point, so the sizes tend to c·k^(-3/2)·radius^(-k). Several branch points
    make them oscillate, so the slope is read from the upper hull of their logarithms, over the later orders.
    """
    count = len(sizes)
    level = np.empty(count)
    for k in range(count):
        level[k] = math.log(sizes[k]) + 1.5 * math.log(k + 1.0) if sizes[k] > 0 else -math.inf
    split = min(3 * count // 4, count - 2)
    slope = math.inf
    for early in range(max(0, min(count // 2, split - 2)), split):
        if level[early] > -math.inf:
            steepest = -math.inf
            for late in range(split, count):
                steepest = max(steepest, (level[late] - level[early]) / (late - early))
            slope = min(slope, steepest)
    return math.exp(-slope) if slope < math.inf else math.inf


@kernel
def pade_values(order: int, partial_sum: Complexes, table: Complexes) -> Complexes:
    """Each series' diagonal or near-diagonal Padé approximant at α = 1, by Wynn's epsilon algorithm.

    A row of `table` is the last rising diagonal of that series' epsilon table. `partial_sum` extends it to `order`.
    """
    values = partial_sum.copy()
    for row in range(len(partial_sum)):
        entry, behind = partial_sum[row], 0j
        for column in range(order):
            older = table[row, column]
            table[row, column] = entry
            gap = entry - older
            square = gap.real**2 + gap.imag**2
            # Equal neighbours mean that the column has converged. NaN then ends the diagonals that would cross it.
            entry = behind + gap.conjugate() * (1.0 / square) if square > 0 else complex(math.nan, 0.0)
            behind = older
            if column % 2 == 1 and math.isfinite(entry.real + entry.imag):
                values[row] = entry
        table[row, order] = entry
    return values
