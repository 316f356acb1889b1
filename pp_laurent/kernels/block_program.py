"""What the block kernel is given. `solvers.blocks` builds it.

The kernel keeps every value of a block of scenarios in one work array, a row for each real number. A complex number
takes two rows, and is named by the first.
"""

from typing import NamedTuple

import numpy as np

from pp_laurent.kernels.compile import kernel
from pp_laurent.kernels.conjugate_lu import compose, invert
from pp_laurent.model.arrays import Complexes, Floats, Ints

# Columns of `Program.parts`. Each part's range ends where the next row's begins.
PART_ROW, PART_PORT, PART_CONTROL, PART_MOVE = range(4)

# Columns of `Program.port_rows`.
PLUS, MINUS, LAW, POWER, REMAINDER = range(5)
"""`REMAINDER` is followed by the port's previous voltage."""
# Columns of `Program.port_values`. The port's linear current is OFFSET + SLOPE·u, with SLOPE a real 2×2 matrix.
BASE, OFFSET, SLOPE, INVERSE_RATED, FLAT_FROM, FLAT_TO = 0, 2, 4, 8, 9, 10
"""Between `FLAT_FROM` and `FLAT_TO` in |u|², the port draws constant power."""
# Further columns for the members of controls.
SHARE, BY_X, WEIGHT, GRADIENT = 11, 13, 15, 17

# Columns of `Program.control_rows`. `TARGETS` are v_set, x_min, x_max and the curve's (v, x) points.
FIRST_MEMBER, END_MEMBER, OUTPUT, EQUATION, TARGETS, CURVE_POINTS, MEASURE, MODE = range(8)
# Columns of `Program.control_values`.
OUTPUT_BASE, EQUATION_OFFSET, EQUATION_BY_X = range(3)
AT_MINIMUM, HOLDS_VOLTAGE, AT_MAXIMUM, FOLLOWS_CURVE = -1, 0, 1, 2


class Program(NamedTuple):
    """One SAM iteration as straight-line code.

    The linear solve is a list of moves, work[to] += matrix·work[from], each with a real 2×2 matrix. Parts that do not
    affect each other iterate one after another, so each stays in the cache and takes only the iterations it needs.
    The rows and moves after the last part are the nodes that no port depends on, which are worked out once.
    """

    parts: Ints
    end_row: int
    move_rows: Ints
    move_matrix: Floats
    port_rows: Ints
    port_values: Floats
    laws: Floats
    member_rows: Ints
    member_values: Floats
    control_rows: Ints
    control_values: Floats


class Feed(NamedTuple):
    """How a block's inputs come from the caller's arrays: work[row] = base + Σ weight·first·second."""

    first_row: int
    base: Floats
    groups: Ints
    """For each run of terms: where it ends, and the arrays of its two factors. -1 where there is no second."""
    terms: Ints
    """For each term: its work row, and the columns of its two factors."""
    weight: Floats


class Readout(NamedTuple):
    """Output columns: each is a weighted sum of voltage magnitudes, or one complex voltage."""

    first: Ints
    row: Ints
    base: Complexes
    weight: Floats


@kernel
def move_matrices(a: Complexes, b: Complexes, pivot: Ints, entry: Ints, source_pivot: Ints, sign: Floats) -> Floats:
    """Each move's matrix, sign·D[pivot]⁻¹·factor[entry]·D[source_pivot], from the output of `factorise_pairs`.

    A factor whose index is negative is left out. Scaling by D⁻¹ on the way in leaves no separate diagonal step.
    """
    matrix = np.empty((len(pivot), 4))
    for k in range(len(pivot)):
        direct, conjugate = a[pivot[k]] * sign[k], b[pivot[k]] * sign[k]
        if entry[k] >= 0:
            direct, conjugate = compose(direct, conjugate, a[entry[k]], b[entry[k]])
        if source_pivot[k] >= 0:
            pivot_a, pivot_b = invert(a[source_pivot[k]], b[source_pivot[k]])
            direct, conjugate = compose(direct, conjugate, pivot_a, pivot_b)
        matrix[k, 0], matrix[k, 1] = direct.real + conjugate.real, conjugate.imag - direct.imag
        matrix[k, 2], matrix[k, 3] = direct.imag + conjugate.imag, direct.real - conjugate.real
    return matrix


@kernel
def move_levels(to: Ints, origin: Ints, rows: int) -> Ints:
    """The earliest step at which each move can run. The processor overlaps the moves of one level."""
    written, read = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    level = np.empty(len(to), np.int64)
    for k in range(len(to)):
        level[k] = written[to[k]] = 1 + max(written[origin[k]], written[to[k]], read[to[k]])
        read[origin[k]] = max(read[origin[k]], level[k])
    return level
