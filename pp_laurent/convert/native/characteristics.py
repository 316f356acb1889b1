"""Values that a net gives through look-up tables and capability curves."""

import numpy as np

from pp_laurent.convert.tables import Tables
from pp_laurent.model.arrays import Bools, Floats, Ints


def characteristic_rows(tables: Tables, table: str, step_column: str, lookup: str, used: Bools) -> Ints:
    """For each element that is `used`, the row of `lookup` with its characteristic's id and its present step."""
    keys = zip(tables.numbers(lookup, "id_characteristic"), tables.numbers(lookup, "step"), strict=True)
    row_of = {key: row for row, key in enumerate(keys)}
    wanted = zip(tables.numbers(table, "id_characteristic_table"), tables.numbers(table, step_column), strict=True)
    rows = np.array([row_of.get(key, -1) for key in wanted])
    problem = f"has no row in net.{lookup} under the element's id_characteristic_table"
    tables.refuse(table, used & (rows < 0), problem, step_column)
    return rows[used]


def limits(tables: Tables, table: str, low: str, high: str, widest: float = np.inf) -> tuple[Floats, Floats]:
    """Two columns of limits, with ∓`widest` where there is none."""
    lowest, highest = tables.numbers(table, low, np.nan), tables.numbers(table, high, np.nan)
    return np.fmax(lowest, -widest), np.fmin(highest, widest)


def reactive_limits(tables: Tables, table: str, widest: float = np.inf) -> tuple[Floats, Floats]:
    """The Q limits of gens or sgens: from the capability curve at their p_mw where they have one."""
    lowest, highest = limits(tables, table, "min_q_mvar", "max_q_mvar", widest)
    lookup = "q_capability_characteristic"
    on_curve = tables.flags(table, "reactive_capability_curve", False)
    if not tables.size(lookup) or not on_curve.any():
        return lowest, highest
    p_mw = tables.numbers(table, "p_mw")
    rows = tables.positions(table, "id_q_capability_characteristic", lookup, on_curve)
    lowest, highest = lowest + np.zeros_like(p_mw), highest + np.zeros_like(p_mw)
    for bound, column in ((lowest, "q_min_characteristic"), (highest, "q_max_characteristic")):
        curves = tables.texts(lookup, column)
        for element in np.flatnonzero(on_curve):
            value = curves[rows[element]](p_mw[..., element])
            bound[..., element] = np.where(np.isnan(value), bound[..., element], value)
    return lowest, highest


def clipped_p(tables: Tables, table: str) -> Floats:
    return np.clip(tables.numbers(table, "p_mw"), *limits(tables, table, "min_p_mw", "max_p_mw"))
