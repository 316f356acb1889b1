"""Sparse L·D·U factors on a fixed, symmetric pattern, with pivots on the diagonal.

Column j of L and row j of U have their entries at `index[first[j]:first[j + 1]]`. One array holds a matrix, and then
its factors: n diagonal entries (inverted once factorised), the entries of L, and those of U.
"""

import numpy as np

from pp_laurent.kernels.compile import fused_kernel, kernel
from pp_laurent.model.arrays import Complexes, Floats, Ints


@kernel
def fill_pattern(n: int, row: Ints, column: Ints) -> tuple[Ints, Ints]:
    """`first` and `index` for entries at (row, column). Entries with a negative index are skipped."""
    head = np.full(n, -1, np.int64)
    following = np.empty(len(row), np.int64)
    for k in range(len(row)):
        if row[k] != column[k] and min(row[k], column[k]) >= 0:
            later = max(row[k], column[k])
            following[k] = head[later]
            head[later] = k
    # Row i of L is what its entries reach in the elimination tree. The first pass counts, the second fills.
    parent = np.full(n, -1, np.int64)
    seen = np.empty(n, np.int64)
    end = np.zeros(n, np.int64)
    first = np.zeros(n + 1, np.uint32)
    index = np.empty(0, np.uint32)
    for filling in range(2):
        for i in range(n):
            seen[i] = i
            k = head[i]
            while k >= 0:
                j = min(row[k], column[k])
                while seen[j] != i:
                    seen[j] = i
                    if filling:
                        index[end[j]] = i
                    elif parent[j] < 0:
                        parent[j] = i
                    end[j] += 1
                    j = parent[j]
                k = following[k]
        if not filling:
            for j in range(n):
                first[j + 1] = first[j] + end[j]
                end[j] = first[j]
            index = np.empty(first[n], np.uint32)
    return first, index


@kernel
def find_slots(first: Ints, index: Ints, row: Ints, column: Ints) -> Ints:
    """Where each entry lies in the value array. Entries with a negative index go to one spare slot at its end."""
    n = len(first) - 1
    slot = np.empty(len(row), np.int64)
    for k in range(len(row)):
        earlier, later = min(row[k], column[k]), max(row[k], column[k])
        if earlier < 0:
            slot[k] = n + 2 * len(index)
        elif earlier == later:
            slot[k] = earlier
        else:
            low, high = np.int64(first[earlier]), np.int64(first[earlier + 1]) - 1
            while low < high:
                middle = (low + high) // 2
                if index[middle] < later:
                    low = middle + 1
                else:
                    high = middle
            slot[k] = n + low + (len(index) if row[k] < column[k] else 0)
    return slot


@kernel
def accumulate(total: Complexes, place: Ints, values: Complexes) -> None:
    for k in range(len(place)):
        total[place[k]] += values[k]


@kernel
def factorise(first: Ints, index: Ints, values: Complexes, smallest_pivot: Floats) -> int:
    """Factorise in place. Returns the first step whose pivot is too small, or -1."""
    n, count = len(first) - 1, len(index)
    lower, upper = values[n : n + count], values[n + count :]
    for j in range(n):
        pivot = values[j]
        size = pivot.real**2 + pivot.imag**2
        if not size > smallest_pivot[j] ** 2:
            return j
        inverse = values[j] = pivot.conjugate() * (1.0 / size)
        for k in range(first[j], first[j + 1]):
            lower[k] *= inverse
        for k in range(first[j], first[j + 1]):
            values[index[k]] -= lower[k] * upper[k]
            target = np.int64(first[index[k]])
            for other in range(k + 1, first[j + 1]):
                while index[target] != index[other]:
                    target += 1
                lower[target] -= lower[other] * upper[k]
                upper[target] -= lower[k] * upper[other]
            upper[k] *= inverse
    return -1


@fused_kernel
def substitute(
    first: Ints, index: Ints, factors: Complexes, row_node: Ints, column_node: Ints, rhs: Complexes
) -> Complexes:
    """Solve with the factors. `rhs` and the result are by node; nodes outside the matrix get zero."""
    n, count = len(first) - 1, len(index)
    lower, upper = factors[n : n + count], factors[n + count :]
    work = np.empty(n, np.complex128)
    for j in range(n):
        work[j] = rhs[row_node[j]]
    for j in range(n):
        known = work[j]
        for k in range(first[j], first[j + 1]):
            work[index[k]] -= lower[k] * known
    result = np.zeros(len(rhs), np.complex128)
    for j in range(n - 1, -1, -1):
        total = work[j] * factors[j]
        for k in range(first[j], first[j + 1]):
            total -= upper[k] * work[index[k]]
        work[j] = total
        result[column_node[j]] = total
    return result
