"""One iteration of the successive approximation method, for one scenario."""

import math

import numpy as np

from pp_laurent.kernels.compile import kernel
from pp_laurent.kernels.ports import node_totals, port_currents
from pp_laurent.kernels.sparse_lu import substitute
from pp_laurent.model.arrays import Complexes, Floats, Ints


@kernel
def unfolded_currents(
    plus: Ints, minus: Ints, rated: Floats, law: Ints, laws: Floats, power: Complexes, fold: Complexes, v: Complexes
) -> Complexes:
    """A·(i(u) - fold·u): the port currents that the factorised matrix does not account for."""
    u = np.empty(len(plus), np.complex128)
    for k in range(len(u)):
        u[k] = v[plus[k]] - v[minus[k]]
    current = port_currents(rated, law, laws, power, u)
    for k in range(len(u)):
        current[k] -= fold[k] * u[k]
    return node_totals(plus, minus, current, len(v))


@kernel
def sam_step(
    first: Ints,
    index: Ints,
    factors: Complexes,
    row_node: Ints,
    column_node: Ints,
    plus: Ints,
    minus: Ints,
    rated: Floats,
    law: Ints,
    laws: Floats,
    power: Complexes,
    fold: Complexes,
    v_open: Complexes,
    v: Complexes,
    drawn: Complexes,
) -> tuple[Complexes, Complexes, float, float]:
    """From voltages and their unfolded currents to the next ones, with the new mismatch and the step's size."""
    new_v = substitute(first, index, factors, row_node, column_node, drawn)
    change = 0.0
    for node in range(len(v)):
        new_v[node] = v_open[node] - new_v[node]
        step = new_v[node] - v[node]
        change = max(change, step.real**2 + step.imag**2)
    new_drawn = unfolded_currents(plus, minus, rated, law, laws, power, fold, new_v)
    # The linear solve was exact, so the change in the port currents is the whole mismatch.
    mismatch = total = 0.0
    for node in row_node:
        error = new_drawn[node] - drawn[node]
        size = (error.real**2 + error.imag**2) * max(1.0, new_v[node].real ** 2 + new_v[node].imag ** 2)
        mismatch = max(mismatch, size)
        total += size
    return new_v, new_drawn, math.sqrt(mismatch) if total < math.inf else math.inf, math.sqrt(change)
