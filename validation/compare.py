"""Comparing result tables with pandapower's."""

import copy
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.auxiliary import pandapowerNet

from pp_laurent.model.arrays import Complexes

VOLTAGE_BOUND_PU = 1e-7
THREE_PHASE_BOUND_PU = 2e-5
"""`pandapower.runpp_3ph` stops short of its own fixed point, whatever its `tolerance_mva`."""
COLUMN_BOUND = 1e-5


def require(condition: bool, what: str) -> None:
    if not condition:
        raise SystemExit(f"Accuracy bound missed: {what}")


def newton_reference(net: pandapowerNet, **options: Any) -> pandapowerNet:
    """A copy of `net`, solved tightly by pandapower's Newton-Raphson."""
    reference = copy.deepcopy(net)
    try:
        pp.runpp(reference, **{"max_iteration": 60, "tolerance_mva": 1e-10} | options)
    except pp.LoadflowNotConverged:  # round-off across a very small impedance keeps it above 1e-10
        reference = copy.deepcopy(net)
        pp.runpp(reference, **{"max_iteration": 60} | options)
    return reference


def three_phase_reference(net: pandapowerNet, **options: Any) -> pandapowerNet:
    """A copy of `net`, solved by `pandapower.runpp_3ph` at its tightest."""
    reference = copy.deepcopy(net)
    pp.runpp_3ph(reference, **{"tolerance_mva": 1e-12, "max_iteration": 200, "numba": False} | options)
    return reference


def voltage_error(net: pandapowerNet, reference: pandapowerNet) -> float:
    """The largest distance between complex bus voltages, in per unit."""
    ours, theirs = (n.res_bus.vm_pu * np.exp(1j * np.radians(n.res_bus.va_degree)) for n in (net, reference))
    return float(np.abs(ours - theirs).max())


def phase_voltages(net: pandapowerNet) -> Complexes:
    """Shape (buses, 3), in per unit."""
    vm, va = (net.res_bus_3ph.filter(like=part).to_numpy() for part in ("vm_", "va_"))
    return vm * np.exp(1j * np.radians(va))


def three_phase_error(net: pandapowerNet, reference: pandapowerNet) -> float:
    return float(np.abs(phase_voltages(net) - phase_voltages(reference)).max())


def table_differences(net: pandapowerNet, reference: pandapowerNet, bound: float = COLUMN_BOUND) -> list[str]:
    """Where result tables differ in index, columns or NaN pattern, or by more than `bound` (absolute plus relative)."""
    found = []
    for name in (key for key in reference if key.startswith("res_")):
        ours, theirs = net[name], reference[name]
        if not ours.index.equals(theirs.index) or (len(theirs) and list(ours.columns) != list(theirs.columns)):
            found.append(f"{name}: index or columns")
            continue
        for column in theirs.columns if len(theirs) else ():
            a, b = ours[column].to_numpy(float), theirs[column].to_numpy(float)
            if column.endswith("degree"):  # ±180° are the same angle
                a = b + (a - b + 180) % 360 - 180 if np.array_equal(np.isnan(a), np.isnan(b)) else a
            differs = ~np.isclose(a, b, rtol=bound, atol=bound, equal_nan=True)
            if differs.any():
                row = int(np.argmax(differs))
                found.append(f"{name}.{column}[{theirs.index[row]}]: {a[row]} against {b[row]}")
    return found
