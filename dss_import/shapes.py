"""A script's load shapes as profiles for `pp_laurent.run_batch`."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dss_import.errors import DSSImportError
from dss_import.importer import read_circuit
from dss_import.reading.circuit import Circuit, Entry
from dss_import.reading.objects import Objects
from dss_import.script import compiled
from pp_laurent.model.arrays import Bools, Complexes, Floats

_MODES = ("yearly", "daily", "duty")
_FIXED_Q_MODELS = {"load": (6, 7), "generator": (4, 5)}


class Shape(NamedTuple):
    p: Floats
    q: Floats | None
    interval_hours: float
    hours: Floats
    """For a shape without a fixed interval."""
    is_actual: bool = False
    """Its values are kW and kvar, not multipliers."""

    def at(self, hours: Floats) -> Complexes:
        """As in the engine: the nearest point of a fixed interval, counted from 1, or else a straight line."""
        values = self.p + 1j * (self.q if self.q is not None else 0.0 if self.is_actual else self.p)
        if self.interval_hours > 0:
            return values[(np.rint(hours / self.interval_hours).astype(np.int64) - 1) % len(values)]
        within = np.where(hours > self.hours[-1], hours % self.hours[-1], hours)
        return np.interp(within, np.append(0.0, self.hours), np.append(0.0, values))

    @property
    def span_hours(self) -> float:
        return len(self.p) * self.interval_hours or float(self.hours[-1])


def _shapes(engine: Any, kind: str, values: str) -> dict[str, Shape]:
    objects = Objects(engine, kind)
    p, hours, interval = objects.vectors(values), objects.vectors("hour"), objects.numbers("interval")
    if kind != "LoadShape":
        return {name: Shape(p[k], None, interval[k], hours[k]) for k, name in enumerate(objects.names) if len(p[k])}
    q, is_actual = objects.vectors("qmult"), objects.flags("useactual")
    return {
        name: Shape(p[k], q[k] if len(q[k]) == len(p[k]) else None, interval[k], hours[k], bool(is_actual[k]))
        for k, name in enumerate(objects.names)
        if len(p[k])
    }


def _assigned(objects: Objects, mode: str, shapes: dict[str, Shape], prefix: str = "") -> list[Shape | None]:
    """The daily shape stands in for a missing one, except in a generator's yearly run."""
    names = objects.texts(prefix + mode)
    if (objects.kind, mode) != ("Generator", "yearly"):
        names = [own or daily for own, daily in zip(names, objects.texts(f"{prefix}daily"), strict=True)]
    return [shapes.get(name) for name in names]


def profiles(
    path: str | Path, mode: str = "yearly", steps: int | None = None, step_hours: float | None = None
) -> dict[tuple[str, str], pd.DataFrame]:
    """The powers that the script's "yearly", "daily" or "duty" shapes give its elements, step by step.

    The columns are the indices of the net from `from_dss`, and the index is the hour at the end of each step, as
    OpenDSS counts it. By default a step is the shapes' shortest interval, and the steps cover the longest shape.
    Storage is not dispatched: it keeps its power from the snapshot.
    """
    if mode not in _MODES:
        raise ValueError(f"mode must be one of {_MODES}, not {mode!r}")
    if (steps is not None and steps < 1) or (step_hours is not None and not step_hours > 0):
        raise ValueError("steps and step_hours must be positive")
    with compiled(path) as engine:
        circuit, shapes = read_circuit(engine), _shapes(engine, "LoadShape", "mult")
        kinds = ("Load", "Generator", "PVSystem", "Vsource", "Isource")
        assigned = {kind: _assigned(circuit.objects[kind], mode, shapes) for kind in kinds}
        used = [shape for each in assigned.values() for shape in each if shape is not None]
        if not used:
            raise DSSImportError(f"{path}: no element has a {mode} shape")
        step = step_hours or min(
            shape.interval_hours or np.diff(shape.hours, prepend=0.0).clip(1 / 3600).min() for shape in used
        )
        hours = step * np.arange(1, (steps or max(1, round(max(shape.span_hours for shape in used) / step))) + 1)
        if any(element.enabled for element in circuit.elements["Storage"]):
            warnings.warn(
                "Storage is not dispatched: it keeps its power from the snapshot at every step.", stacklevel=2
            )
        return _Series(circuit, mode, hours, assigned).frames()


class _Series:
    def __init__(self, circuit: Circuit, mode: str, hours: Floats, assigned: dict[str, list[Shape | None]]) -> None:
        self._circuit, self._mode, self._hours, self._assigned = circuit, mode, hours, assigned
        self._columns: dict[tuple[str, str], dict[int, Floats]] = {}
        self._sampled: dict[int, Complexes] = {}
        self._powers("Load")
        self._powers("Generator")
        self._photovoltaics()
        self._sources()

    def frames(self) -> dict[tuple[str, str], pd.DataFrame]:
        index = pd.Index(self._hours, name="hour")
        return {
            key: pd.DataFrame(np.column_stack(list(each.values())), index, list(each), copy=False)
            for key, each in self._columns.items()
        }

    def _set(self, entry: Entry, column: str, values: Floats) -> None:
        self._columns.setdefault((entry.table, column), {})[entry.row] = values

    def _shaped(self, kind: str) -> list[tuple[int, Entry, Shape, Complexes]]:
        found = []
        for row, (element, shape) in enumerate(zip(self._circuit.elements[kind], self._assigned[kind], strict=True)):
            if shape is not None:
                if id(shape) not in self._sampled:
                    self._sampled[id(shape)] = shape.at(self._hours)
                found.append((row, self._circuit.entries[element.key], shape, self._sampled[id(shape)]))
        return found

    def _powers(self, kind: str) -> None:
        objects = self._circuit.objects[kind]
        status, power_factor = objects.texts("status"), objects.numbers("pf")
        gives_power_factor = _gives_power_factor(objects)
        multiplier = self._circuit.engine.Solution.LoadMult()
        delays = (
            objects.numbers("dutystart") if kind == "Generator" and self._mode == "duty" else np.zeros(len(objects))
        )
        for row, entry, shape, values in self._shaped(kind):
            if status[row] == "fixed":
                continue
            values, columns = shape.at(self._hours + delays[row]) if delays[row] else values, entry.columns
            if shape.is_actual:  # no multiplier applies, so undo the net's scaling
                power = values / 1e3 / (columns["scaling"] or 1.0)
                if kind == "Load" and gives_power_factor[row]:
                    by_factor = power.real * np.sqrt(1 / power_factor[row] ** 2 - 1) * np.sign(power_factor[row])
                    power = power.real + 1j * np.where(power.imag == 0, by_factor, power.imag)
            else:
                power = columns["p_mw"] * values.real + 1j * columns.get("q_mvar", 0.0) * values.imag
                # The engine exempts a load from `loadmult` in every run but the yearly one.
                power = power * (multiplier if status[row] == "exempt" and self._mode == "yearly" else 1.0)
            self._set(entry, "p_mw", power.real)
            law = entry.cell["law"]
            if entry.table != "gen" and law["model"] not in _FIXED_Q_MODELS[law["kind"]]:
                self._set(entry, "q_mvar", power.imag)

    def _photovoltaics(self) -> None:
        """What the panels and the inverter's curves give. The net's own limits then apply, as in a snapshot."""
        objects, engine = self._circuit.objects["PVSystem"], self._circuit.engine
        if not len(objects):
            return
        curves = Objects(engine, "XYcurve")
        points = dict(
            zip(curves.names, zip(curves.vectors("xarray"), curves.vectors("yarray"), strict=True), strict=True)
        )
        temperatures = _assigned(objects, self._mode, _shapes(engine, "TShape", "temp"), "t")
        names = "irradiance", "pmpp", "%pmpp", "temperature", "kva", "%cutin", "%cutout", "pf", "dutystart"
        own = {name: objects.numbers(name) for name in names}
        heat, efficiency, follows = (
            objects.texts("p-tcurve"),
            objects.texts("effcurve"),
            objects.flags("varfollowinverter"),
        )
        gives_power_factor = _gives_power_factor(objects, by_default=True)
        for row, entry, shape, values in self._shaped("PVSystem"):
            values = shape.at(self._hours + own["dutystart"][row]) if self._mode == "duty" else values
            degrees = (
                own["temperature"][row] if (weather := temperatures[row]) is None else weather.at(self._hours).real
            )
            kva, panel = (
                own["kva"][row],
                own["irradiance"][row] * own["pmpp"][row] * values.real * _on_curve(points.get(heat[row]), degrees),
            )
            is_on = _with_hysteresis(
                panel >= kva * own["%cutin"][row] / 100,
                panel < kva * own["%cutout"][row] / 100,
                entry.columns["p_mw"] > 0,
            )
            kw = is_on * np.minimum(
                panel * _on_curve(points.get(efficiency[row]), panel / kva), own["pmpp"][row] * own["%pmpp"][row] / 100
            )
            q_mvar = np.full(len(kw), entry.columns["q_mvar"]) * (is_on | ~follows[row])
            if gives_power_factor[row]:
                q_mvar = kw / 1e3 * np.sqrt(1 / own["pf"][row] ** 2 - 1) * np.sign(own["pf"][row])
            self._set(entry, "p_mw", kw / 1e3)
            self._set(entry, "q_mvar", q_mvar)

    def _sources(self) -> None:
        for kind, column in (("Vsource", "vm_pu"), ("Isource", "scaling")):
            for row, entry, shape, values in self._shaped(kind):
                if shape.is_actual:
                    self._circuit.objects[kind].refuse(row, "a source's shape with actual values is not modelled")
                # A source's shape is its per-unit value, and replaces `pu`.
                self._set(entry, column, values.real)


def _gives_power_factor(objects: Objects, by_default: bool = False) -> Bools:
    """Whether the script set each element's `pf` after its `kvar`."""
    pf, kvar = objects.set_order("pf", "kvar")
    return (pf > kvar) | (by_default & (kvar == 0))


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
