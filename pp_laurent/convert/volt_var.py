"""Volt-var curves on sgens. Each is a cell of JSON text, so it follows its row and survives `to_json`."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_laurent.convert.native.characteristics import reactive_limits
from pp_laurent.convert.options import ModelOptions
from pp_laurent.convert.tables import Tables
from pp_laurent.errors import InvalidNetError, UnsupportedError
from pp_laurent.model.arrays import Bools, Complexes, Ints
from pp_laurent.model.voltage_control import ControlTargets, padded

COLUMN = "volt_var"
_NO_LIMITS = {"q_min": -np.inf, "q_max": np.inf, "mva": np.inf}


def set_volt_var(
    net: pandapowerNet,
    sgen: int | Iterable[int],
    vm_pu: Sequence[float],
    q_mvar: Sequence[float] | None = None,
    *,
    q_pu: Sequence[float] | None = None,
    within_rating: bool = False,
) -> None:
    """Let sgens take their reactive power from a piecewise-linear curve, in place of their `q_mvar`.

    Args:
        net: The curve goes into the column `net.sgen.volt_var`. Empty a cell to remove its curve.
        sgen: An index of `net.sgen`, or several.
        vm_pu: The curve's voltages, rising. Beyond the first and the last, the curve is flat.
        q_mvar: The reactive power fed in at each of them. `scaling` does not change it.
        q_pu: The same as shares of each sgen's `sn_mva`, in place of `q_mvar`.
        within_rating: Keep the apparent power within `sn_mva`, by giving way to the active power.

    Raises:
        InvalidNetError: The curve is faulty, or an sgen does not exist or lacks its `sn_mva`. The net is unchanged.
    """
    labels = list(sgen) if isinstance(sgen, Iterable) else [sgen]
    for label in labels:
        if isinstance(label, bool | np.bool_) or label not in net.sgen.index:
            raise InvalidNetError(f"net.sgen has no index {label!r}")
    given = {"vm_pu": vm_pu, "q_mvar": q_mvar, "q_pu": q_pu}
    try:
        cell = _checked({name: values for name, values in given.items() if values is not None})
    except (TypeError, ValueError) as error:
        raise InvalidNetError(f"The volt-var curve is faulty: {error}") from None
    chosen = net.sgen.index.isin(labels)
    if q_pu is not None or within_rating:
        Tables(net).positive("sgen", "sn_mva", chosen, np.nan)
    texts = Tables(net).texts("sgen", COLUMN)
    texts[chosen] = json.dumps(cell | {"within_rating": True} if within_rating else cell)
    net.sgen[COLUMN] = pd.Series([text or None for text in texts], net.sgen.index, object)


def _checked(cell: dict[str, Any]) -> dict[str, Any]:
    if "vm_pu" not in cell or ("q_mvar" in cell) == ("q_pu" in cell):
        raise ValueError("it needs vm_pu, and either q_mvar or q_pu")
    unit = "q_pu" if "q_pu" in cell else "q_mvar"
    vm, q = (np.asarray(cell[name], np.float64) for name in ("vm_pu", unit))
    if vm.ndim != 1 or vm.shape != q.shape or len(vm) < 2:
        raise ValueError(f"vm_pu and {unit} need the same number of points, and at least two")
    if not (np.isfinite(vm).all() and np.isfinite(q).all()):
        raise ValueError("its points must be finite numbers")
    if vm[0] < 0 or (np.diff(vm) <= 0).any():
        raise ValueError("vm_pu must not be negative, and must rise from each point to the next")
    return cell | {"vm_pu": vm.tolist(), unit: q.tolist()}


def has_curve(tables: Tables) -> Bools:
    if not tables.size("sgen") or tables.raw("sgen", COLUMN) is None:
        return np.zeros(tables.size("sgen"), bool)
    return np.asarray(tables.texts("sgen", COLUMN) != "")


def refuse_curves(tables: Tables, solver: str) -> None:
    """For a solver that would pass over them in silence."""
    acting = has_curve(tables)
    if acting.any() and (acting := acting & tables.flags("sgen", "in_service")).any():
        raise UnsupportedError(
            f"{tables.label('sgen', int(np.argmax(acting)))} has a volt-var curve, which {solver} does not model"
        )


class VoltVarCurves:
    """The curves of these rows of `net.sgen`, one control each. Its output is the reactive power fed in."""

    table = "sgen"
    active_rows = np.zeros(0, np.int64)

    def __init__(
        self, tables: Tables, rows: Ints, options: ModelOptions, inverters: Mapping[int, Any] | None = None
    ) -> None:
        """`inverters` has the limits of the rows that are imported inverters, which always hold."""
        self.reactive_rows, self._enforce_q_lims = rows, options.enforce_q_lims
        limits = [(inverters or {}).get(row, _NO_LIMITS) for row in rows.tolist()]
        self._q_min, self._q_max, self._rating = (np.array([each[k] for each in limits]) for k in _NO_LIMITS)
        cells = []
        for row, text in zip(rows.tolist(), tables.texts("sgen", COLUMN)[rows], strict=True):
            try:
                cells.append(_checked(dict(json.loads(text))))
            except (TypeError, ValueError) as error:
                raise InvalidNetError(f"{tables.label('sgen', row)}: {COLUMN} is damaged: {error}") from None
        within_rating = np.array([bool(cell.get("within_rating")) for cell in cells])
        is_share = np.array(["q_pu" in cell for cell in cells])
        rated = np.isin(np.arange(tables.size("sgen")), rows[is_share | within_rating])
        mva = tables.positive("sgen", "sn_mva", rated, np.nan)[rows]
        self._rating = np.where(within_rating, np.minimum(mva, self._rating), self._rating)
        self._v = padded([cell["vm_pu"] for cell in cells])
        self._q = padded([cell.get("q_pu") or cell["q_mvar"] for cell in cells])
        self._q[is_share] *= mva[is_share, None]

    def targets(self, tables: Tables, drawn: Complexes, supplied: Bools) -> ControlTargets:
        """`drawn` is the power of every row of the table."""
        rows, room = self.reactive_rows, self._rating
        if np.isfinite(room).any():
            room = np.sqrt(np.maximum(room**2 - drawn.real[..., rows] ** 2, 0))
        lowest, highest = np.maximum(self._q_min, -room), np.minimum(self._q_max, room)
        if self._enforce_q_lims:
            lowest, highest = [np.clip(limit[..., rows], lowest, highest) for limit in reactive_limits(tables, "sgen")]
        acts = (tables.flags("sgen", "in_service") & supplied)[..., rows]
        return ControlTargets.of_curves(self._v, self._q, np.where(acts, lowest, 0.0), np.where(acts, highest, 0.0))
