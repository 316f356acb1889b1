"""Upper bounds on a port's current over a whole range of voltages.

Less a fixed admittance, a port draws r(u) = rated·φ(m)·u/|u| at m = |u|/rated, where on each segment of its law

    φ(m) = Σ c·m^e,    |∂r/∂u| + |∂r/∂conj(u)| = (|φ' + φ/m| + |φ' - φ/m|) / 2

Each power of m is monotone, so on a piece of the range it is furthest from its middle value at one of the ends.
"""

from typing import NamedTuple

import numpy as np

from pp_laurent.model.arrays import Complexes, Floats
from pp_laurent.model.laws import CUTOFF, CUTOFF_STEEPNESS, terms_of

_PIECES = np.linspace(0, 1, 4)
_CUTOFF_REACH = 20 / CUTOFF_STEEPNESS
"""Further above its cut-off than this, a law's gate is 1 in floating point."""
_SMALLEST_JUMP = 1e-12
"""Relative to the nominal current. Anything less is round-off in the law's coefficients."""


class Bounds(NamedTuple):
    current: Floats
    slope: Floats
    """Of the current, by the voltage, wherever the law is continuous."""


def _largest(c: Complexes, e: Floats, low: Floats, high: Floats) -> Floats:
    """A bound on |Σ c·m^e| from `low` to `high`. `c` and `e` have a row for each term."""
    used = c.any(axis=1)
    c, e = c[used, None], e[used, None]
    ends = (low + _PIECES[:, None] * (high - low)) ** e
    middle, spread = (ends[:, 1:] + ends[:, :-1]) / 2, np.abs(np.diff(ends, axis=1)) / 2
    return np.asarray((np.abs((c * middle).sum(axis=0)) + (np.abs(c) * spread).sum(axis=0)).max(axis=0))


class LawBounds:
    """For ports with one row of `laws` each, their nominal `power`, and the admittance `fold` taken off."""

    def __init__(self, laws: Floats, rated: Floats, power: Complexes, fold: Complexes) -> None:
        self._rated, self._cutoff = rated, laws[:, CUTOFF]
        self._edges = np.vstack([np.zeros(len(laws)), laws[:, :CUTOFF].T, np.full(len(laws), np.inf)])
        f, g = terms_of(laws).transpose(2, 3, 1, 0)
        p, q = power.real * f[:4] / rated**2, -1j * power.imag * g[:4] / rated**2
        # Both are indexed by term, segment and port.
        self._c = np.array([p[0] + q[0], p[1] + q[1], p[2] + q[2] - fold, p[3], q[3]])
        self._e = np.array(np.broadcast_arrays(-1.0, 0.0, 1.0, f[4] - 1, g[4] - 1))
        inner = self._edges[1:-1]
        m = np.where(np.isfinite(inner) & (inner > 0), inner, np.nan)
        below, above = ((self._c[:, side] * m ** self._e[:, side]).sum(axis=0) for side in (slice(3), slice(1, 4)))
        jumps = rated * np.abs(above - below)
        self._jumps = np.where(~np.isnan(m) & (jumps > _SMALLEST_JUMP * np.abs(power) / rated), jumps, 0.0)

    def between(self, low: Floats, high: Floats) -> Bounds:
        """For |u| from `low` to `high`. Infinite if that reaches zero, or the soft cut-off of a law."""
        low, high = low / self._rated, high / self._rated
        current, slope = np.zeros((2, len(low)))
        for segment in range(4):
            first, last = np.maximum(low, self._edges[segment]), np.minimum(high, self._edges[segment + 1])
            own = np.flatnonzero((first <= last) & (low > 0))
            if not len(own):
                continue
            c, e, span = self._c[:, segment, own], self._e[:, segment, own], (first[own], last[own])
            size = _largest(c, e, *span)
            steepness = (_largest(c * (e + 1), e - 1, *span) + _largest(c * (e - 1), e - 1, *span)) / 2
            if segment > 0:
                size[(self._cutoff[own] > 0) & (first[own] < self._cutoff[own] + _CUTOFF_REACH)] = np.inf
            current[own], slope[own] = np.maximum(current[own], size), np.maximum(slope[own], steepness)
        return Bounds(np.where(low > 0, current * self._rated, np.inf), slope)

    def jumps_between(self, low: Floats, high: Floats) -> Floats:
        """The sum of the current's jumps for |u| from `low` to `high`."""
        edges = self._edges[1:-1] * self._rated
        return np.asarray((self._jumps * ((low <= edges) & (edges <= high))).sum(axis=0))
