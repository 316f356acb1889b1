"""From blocks of profiles to operating points, and to the inputs of the block kernel."""

from collections.abc import Iterator

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_laurent.convert.conversion import Conversion
from pp_laurent.convert.native.loads import POWER_COLUMNS
from pp_laurent.convert.tables import Tables
from pp_laurent.model.arrays import Floats, Ints, join
from pp_laurent.model.network import OperatingPoint
from pp_laurent.solvers.blocks.inputs import Inputs, vector_parts
from pp_laurent.studies.batch.profiles import Block, Key, Target

SET_POINTS = {
    *((table, column) for table, columns in POWER_COLUMNS.items() for column in columns),
    *(("gen", column) for column in ("p_mw", "vm_pu", "scaling")),
    *(("ext_grid", column) for column in ("vm_pu", "va_degree")),
    *(("dcline", column) for column in ("p_mw", "vm_from_pu", "vm_to_pu")),
    *((table, "in_service") for table in POWER_COLUMNS),
    ("xward", "vm_pu"),
}
"""Columns that `Conversion.operating_point` reads with a scenario axis. Any other profile changes the network."""


class PointFeed:
    """Any set-points, by way of `Conversion.operating_point`."""

    reads_profiles_directly = False

    def __init__(self, net: pandapowerNet, conversion: Conversion, targets: list[Target]) -> None:
        self._net, self._conversion, self._targets = net, conversion, targets

    def tables(self, block: Block) -> Tables:
        """The net with the profiles' values in it. The block's arrays may be a single row."""
        stored = Tables(self._net)
        return Tables(self._net, {target.key: target.column(stored, block[target.key]) for target in self._targets})

    def point(self, block: Block) -> OperatingPoint:
        return self._conversion.operating_point(self.tables(block))

    def inputs(self, sampled: OperatingPoint) -> Inputs:
        return Inputs.from_parts(sampled)

    def arrays(self, block: Block) -> list[Floats]:
        return vector_parts(self.point(block))


class AffineFeed(PointFeed):
    """Powers and scalings, which the kernel reads from the profiles themselves."""

    reads_profiles_directly = True

    def arrays(self, block: Block) -> list[Floats]:
        return [np.broadcast_to(block[t.key], (len(block[t.key]), len(t.rows))) for t in self._targets]

    def inputs(self, sampled: OperatingPoint) -> Inputs:
        stored = Tables(self._net)
        profiled = dict.fromkeys(target.key[0] for target in self._targets)
        idle = {(table, c): np.zeros(stored.size(table)) for table in profiled for c in POWER_COLUMNS[table]}
        base = join(vector_parts(self._conversion.operating_point(Tables(self._net, idle))))
        terms = []
        for key, target, row, weight in self._linear_terms(idle):
            factors = [self._factor(stored, (key[0], column), row) for column in (key[1], "scaling")]
            weight = weight * factors[0][1] * factors[1][1]
            first, second = factors[0][0], factors[1][0]
            first, second = np.where(first[0] < 0, second, first), np.where(first[0] < 0, -1, second)
            varies = first[0] >= 0
            np.add.at(base, target[~varies], weight[~varies])
            terms.append((target[varies], weight[varies], first[:, varies], second[:, varies]))
        return Inputs(base, *(np.concatenate(parts, axis=-1) for parts in zip(*terms, strict=True)))

    def _linear_terms(self, idle: dict[Key, Floats]) -> Iterator[tuple[Key, Ints, Ints, Floats]]:
        """For each power column: the entries of the input vector that it feeds, from which rows, by what weight.

        They are found by trying the column at 0, at 1, and at each row's number.
        """
        for key, zeros in idle.items():
            if key[1] != "scaling":
                trial = {key: np.array([zeros, zeros + 1, np.arange(len(zeros))]), (key[0], "scaling"): zeros + 1}
                none, ones, numbered = vector_parts(self._conversion.operating_point(Tables(self._net, idle | trial)))[
                    0
                ]
                target = np.flatnonzero(ones != none)
                weight = (ones - none)[target]
                yield key, target, np.rint((numbered - none)[target] / weight).astype(np.int64), weight

    def _factor(self, stored: Tables, key: Key, row: Ints) -> tuple[Ints, Floats]:
        """For these rows of a column: the (array, column) that profiles each or -1, and its constant value or 1."""
        source = np.full((2, stored.size(key[0])), -1)
        for array, target in enumerate(self._targets):
            if target.key == key:
                source[0, target.rows], source[1, target.rows] = array, np.arange(len(target.rows))
        return source[:, row], np.where(source[0, row] < 0, stored.numbers(*key)[row], 1.0)


def feed_for(net: pandapowerNet, conversion: Conversion, targets: list[Target]) -> PointFeed:
    is_affine = all(target.key[0] in conversion.affine_tables and not target.is_flag for target in targets)
    return (AffineFeed if targets and is_affine else PointFeed)(net, conversion, targets)
