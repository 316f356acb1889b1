"""Currents of linear elements, and the nodes that they join."""

import numpy as np

from pp_laurent.kernels.compile import kernel
from pp_laurent.model.arrays import Bools, Complexes, Ints

_SPLITTER = 2.0**27 + 1


@kernel
def _add_product(total: float, error: float, x: float, y: float) -> tuple[float, float]:
    """Add x·y to `total`, and what both roundings lose to `error` (Dekker's product, Knuth's sum)."""
    product = x * y
    x_high = _SPLITTER * x - (_SPLITTER * x - x)
    y_high = _SPLITTER * y - (_SPLITTER * y - y)
    x_low, y_low = x - x_high, y - y_high
    lost = x_low * y_low - (product - x_high * y_high - x_low * y_high - x_high * y_low)
    result = total + product
    part = result - total
    return result, error + lost + (total - (result - part)) + (product - part)


@kernel
def conductor_currents(size: Ints, node: Ints, admittance: Complexes, v: Complexes) -> Complexes:
    """The current into each conductor of each element.

    Across a closed switch the terms are 1e10 times their sum, so they are added in twice the working precision.
    """
    current = np.empty(len(node), np.complex128)
    start = entry = 0
    for width in size:
        for row in range(start, start + width):
            real = imag = real_error = imag_error = 0.0
            for column in range(start, start + width):
                y, voltage = admittance[entry], v[node[column]]
                entry += 1
                real, real_error = _add_product(real, real_error, y.real, voltage.real)
                real, real_error = _add_product(real, real_error, -y.imag, voltage.imag)
                imag, imag_error = _add_product(imag, imag_error, y.real, voltage.imag)
                imag, imag_error = _add_product(imag, imag_error, y.imag, voltage.real)
            current[row] = complex(real + real_error, imag + imag_error)
        start += width
    return current


@kernel
def connected_groups(count: int, one_end: Ints, other_end: Ints) -> Ints:
    """For each of `count` nodes, the lowest node that the links join it to.

    SciPy's `connected_components` spends longer checking a small feeder's graph than this spends on a large one.
    """
    root = np.empty(count, np.int64)
    for node in range(count):
        root[node] = node
    for k in range(len(one_end)):
        a, b = one_end[k], other_end[k]
        while root[a] != a:
            root[a] = root[root[a]]
            a = root[a]
        while root[b] != b:
            root[b] = root[root[b]]
            b = root[b]
        root[max(a, b)] = min(a, b)
    for node in range(count):
        root[node] = root[root[node]]
    return root


@kernel
def pruned_degrees(one_end: Ints, other_end: Ints, kept: Bools) -> Ints:
    """Each vertex's degree once all dead ends without a `kept` vertex are cut off. The links must be distinct."""
    degree, neighbours = np.zeros(len(kept), np.int64), np.zeros(len(kept), np.int64)
    for k in range(len(one_end)):
        degree[one_end[k]] += 1
        degree[other_end[k]] += 1
        neighbours[one_end[k]] += other_end[k]  # the sum of a leaf's neighbours is its only neighbour
        neighbours[other_end[k]] += one_end[k]
    for start in range(len(kept)):
        vertex = start
        while degree[vertex] == 1 and not kept[vertex]:
            neighbour = neighbours[vertex]
            degree[vertex] = 0
            degree[neighbour] -= 1
            neighbours[neighbour] -= vertex
            vertex = neighbour
    return degree
