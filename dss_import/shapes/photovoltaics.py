"""What a PV system's panels and curves give at each step. The net's own limits then apply, as in a snapshot."""

from typing import Any

import numpy as np

from dss_import.reading.circuit import Entry
from dss_import.reading.objects import Objects
from dss_import.shapes.sampling import Shape, assigned_shapes, q_per_p, read_shapes, start_hours
from pp_laurent.model.arrays import Complexes, Floats

_NUMBERS = "irradiance", "pmpp", "%pmpp", "temperature", "kva", "%cutin", "%cutout", "pf"
_WITHOUT_LIMITS = {
    **dict.fromkeys(("kva", "kvarmax", "kvarmaxabs"), 1e12),
    **dict.fromkeys(("%cutin", "%cutout", "%pminnovars", "%pminkvarmax"), 0),
    "varfollowinverter": "no",
}


class Photovoltaics:
    """Make this before the circuit is read, which edits some of these properties."""

    def __init__(self, engine: Any, mode: str) -> None:
        objects = self._objects = Objects(engine, "PVSystem")
        curves = Objects(engine, "XYcurve")
        points = dict(zip(curves.names, zip(*map(curves.vectors, ("xarray", "yarray")), strict=True), strict=True))
        self._heat, self._efficiency = ([points.get(n) for n in objects.texts(k)] for k in ("p-tcurve", "effcurve"))
        self._own = {name: objects.numbers(name) for name in _NUMBERS} | {"start": start_hours(objects, mode)}
        self._follows, self._holds_pf = objects.flags("varfollowinverter"), objects.gives_power_factor(by_default=True)
        self.temperatures = assigned_shapes(objects, mode, read_shapes(engine, "TShape"), "t")

    def requested_kvar(self) -> Floats:
        """The engine tells only what its limits leave, so this takes them away."""
        for row in range(len(self._objects)):
            self._objects.edit(row, **_WITHOUT_LIMITS)
        return self._objects.numbers("kvar")

    def fed_mva(self, row: int, entry: Entry, sun: Shape, kvar: float, hours: Floats) -> Complexes:
        own, weather = {name: values[row] for name, values in self._own.items()}, self.temperatures[row]
        if weather is not None and not weather.interval_hours and len(weather.p) > 1 and weather.hours[0] > 0:
            self._objects.refuse(
                row, "OpenDSS has no defined temperature before its TShape's first hour. Start it at 0"
            )
        if any(
            curve is not None and (np.diff(curve[0]) <= 0).any() for curve in (self._heat[row], self._efficiency[row])
        ):
            self._objects.refuse(row, "the x values of its curves must rise from each point to the next")
        degrees = own["temperature"] if weather is None else weather.at(hours).real
        share = sun.at(hours + own["start"]).real
        panel = own["irradiance"] * own["pmpp"] * share * _on_curve(self._heat[row], degrees)
        starts, stops = panel >= own["kva"] * own["%cutin"] / 100, panel < own["kva"] * own["%cutout"] / 100
        is_on = _with_hysteresis(starts, stops, entry.columns["p_mw"] > 0)
        available = is_on * panel * _on_curve(self._efficiency[row], panel / own["kva"])
        kw = np.minimum(available, own["pmpp"] * own["%pmpp"] / 100)
        q = kw * q_per_p(own["pf"]) if self._holds_pf[row] else kvar * (is_on | ~self._follows[row])
        return ((available if "inverter_control" in entry.cell else kw) + 1j * q) / 1e3


def _on_curve(points: tuple[Floats, Floats] | None, x: Floats) -> Floats | float:
    """The engine extends a curve's first and last segments."""
    if points is None:
        return 1.0
    xs, ys = points
    if len(xs) == 1:
        return float(ys[0])
    segment = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    return ys[segment] + (x - xs[segment]) * (np.diff(ys) / np.diff(xs))[segment]


def _with_hysteresis(starts: Floats, stops: Floats, is_on: bool) -> Floats:
    states = []
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        is_on = not stop if is_on else start
        states.append(is_on)
    return np.array(states)
