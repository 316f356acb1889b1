"""Sparse factors of a system  a·z + b·conj(z) = rhs,  on the pattern and layout of `sparse_lu`.

Each entry is a pair (a, b): a real 2×2 block written with two complex numbers. Its determinant is |a|² - |b|².
"""

import numpy as np

from pp_laurent.kernels.compile import kernel
from pp_laurent.model.arrays import Complexes, Ints


@kernel
def compose(a: complex, b: complex, c: complex, d: complex) -> tuple[complex, complex]:
    return a * c + b * d.conjugate(), a * d + b * c.conjugate()


@kernel
def invert(a: complex, b: complex) -> tuple[complex, complex]:
    scale = 1.0 / (a.real**2 + a.imag**2 - b.real**2 - b.imag**2)
    return a.conjugate() * scale, b * -scale


@kernel
def factorise_pairs(first: Ints, index: Ints, a: Complexes, b: Complexes) -> int:
    """Factorise in place as L·U, with U's diagonal inverted. Returns the determinant's sign, or 0 at a zero pivot."""
    n = len(first) - 1
    lower, upper = n, n + len(index)
    sign = 1
    for j in range(n):
        determinant = a[j].real ** 2 + a[j].imag ** 2 - b[j].real ** 2 - b[j].imag ** 2
        if not abs(determinant) > 0:
            return 0
        if determinant < 0:
            sign = -sign
        a[j], b[j] = invert(a[j], b[j])
        for k in range(first[j], first[j + 1]):
            a[lower + k], b[lower + k] = compose(a[lower + k], b[lower + k], a[j], b[j])
        for k in range(first[j], first[j + 1]):
            da, db = compose(a[lower + k], b[lower + k], a[upper + k], b[upper + k])
            a[index[k]] -= da
            b[index[k]] -= db
            target = np.int64(first[index[k]])
            for other in range(k + 1, first[j + 1]):
                while index[target] != index[other]:
                    target += 1
                da, db = compose(a[lower + other], b[lower + other], a[upper + k], b[upper + k])
                a[lower + target] -= da
                b[lower + target] -= db
                da, db = compose(a[lower + k], b[lower + k], a[upper + other], b[upper + other])
                a[upper + target] -= da
                b[upper + target] -= db
    return sign


@kernel
def substitute_pairs(first: Ints, index: Ints, a: Complexes, b: Complexes, work: Complexes) -> None:
    """Replace the right-hand side `work`, in elimination order, by the solution."""
    n = len(first) - 1
    lower, upper = n, n + len(index)
    for j in range(n):
        known = work[j]
        for k in range(first[j], first[j + 1]):
            work[index[k]] -= a[lower + k] * known + b[lower + k] * known.conjugate()
    for j in range(n - 1, -1, -1):
        total = work[j]
        for k in range(first[j], first[j + 1]):
            total -= a[upper + k] * work[index[k]] + b[upper + k] * work[index[k]].conjugate()
        work[j] = a[j] * total + b[j] * total.conjugate()
