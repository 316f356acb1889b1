"""A script's load shapes as profiles for `pp_laurent.run_batch`."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from dss_import.errors import DSSImportError
from dss_import.importer import read_circuit
from dss_import.reading.circuit import Circuit, Entry
from dss_import.script import compiled
from dss_import.shapes.photovoltaics import Photovoltaics
from dss_import.shapes.sampling import (
    CONSTANT,
    Shape,
    assigned_shapes,
    q_per_p,
    read_shapes,
    start_hours,
    step_ends,
)
from pp_laurent.model.arrays import Complexes, Floats

_MODES = ("yearly", "daily", "duty")
_SHAPED_KINDS = ("Load", "Generator", "PVSystem", "Vsource", "Isource")
_FIXED_Q_MODELS = {"load": (6, 7), "generator": (4, 5)}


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
        photovoltaics = Photovoltaics(engine, mode)
        circuit, shapes = read_circuit(engine), read_shapes(engine, "LoadShape")
        assigned = {kind: assigned_shapes(circuit.objects[kind], mode, shapes) for kind in _SHAPED_KINDS}
        used = [shape for each in (*assigned.values(), photovoltaics.temperatures) for shape in each if shape]
        if not used:
            raise DSSImportError(f"{path}: no load, generator, PV system or source has a {mode} shape")
        _refuse_unmodelled(circuit, mode)
        step = step_hours or min(shape.step_hours for shape in used)
        hours = step_ends(step, steps or max(1, round(max(shape.span_hours for shape in used) / step)))
        if any(element.enabled for element in circuit.elements["Storage"]):
            warnings.warn(
                "Storage is not dispatched: it keeps its power from the snapshot at every step.", stacklevel=2
            )
        return _Series(circuit, mode, hours, assigned, photovoltaics).frames()


def _refuse_unmodelled(circuit: Circuit, mode: str) -> None:
    generators, loads = circuit.objects["Generator"], circuit.objects["Load"]
    is_dispatched = generators.flags("enabled") & (generators.numbers("dispvalue") > 0) & ~generators.flags("forceon")
    generators.refuse_any(is_dispatched, "its dispatch over time is not simulated. Give it a shape, and dispvalue=0")
    has_curve = np.array([name not in ("", "none") for name in loads.texts("cvrcurve")], bool)
    varies = has_curve & loads.flags("enabled") & (loads.integers("model") == 4) & (mode == "yearly")
    loads.refuse_any(varies, "a CVRcurve is not simulated")


class _Series:
    def __init__(
        self,
        circuit: Circuit,
        mode: str,
        hours: Floats,
        assigned: dict[str, list[Shape | None]],
        photovoltaics: Photovoltaics,
    ) -> None:
        self._circuit, self._mode, self._hours, self._assigned = circuit, mode, hours, assigned
        self._columns: dict[tuple[str, str], dict[int, Floats]] = {}
        self._sampled: dict[int, Complexes] = {}
        self._powers("Load")
        self._powers("Generator")
        self._photovoltaics(photovoltaics)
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
        holds_power_factor, multiplier = objects.gives_power_factor(), self._circuit.engine.Solution.LoadMult()
        # The engine exempts a load from `loadmult` in every run but the yearly one.
        factors = [multiplier if each == "exempt" and self._mode == "yearly" else 1.0 for each in status]
        self._assigned[kind] = [
            shape or (None if factor == 1 else CONSTANT)
            for shape, factor in zip(self._assigned[kind], factors, strict=True)
        ]
        delays = start_hours(objects, self._mode)
        for row, entry, shape, values in self._shaped(kind):
            if status[row] == "fixed":
                continue
            values, columns = shape.at(self._hours + delays[row]) if delays[row] else values, entry.columns
            if shape.is_actual:  # no multiplier applies, so undo the net's scaling
                power = values / 1e3 / (columns["scaling"] or 1.0)
                if not columns["scaling"]:
                    self._set(entry, "scaling", np.ones(len(values)))
                if kind == "Load" and holds_power_factor[row]:
                    by_factor = power.real * q_per_p(power_factor[row])
                    power = power.real + 1j * np.where(power.imag == 0, by_factor, power.imag)
            else:
                power = columns["p_mw"] * values.real + 1j * columns.get("q_mvar", 0.0) * values.imag
                power = power * factors[row]
            self._set(entry, "p_mw", power.real)
            law = entry.cell["law"]
            if entry.table != "gen" and law["model"] not in _FIXED_Q_MODELS[law["kind"]]:
                self._set(entry, "q_mvar", power.imag)

    def _photovoltaics(self, systems: Photovoltaics) -> None:
        kvar, elements = systems.requested_kvar(), self._circuit.elements["PVSystem"]
        for row, (sun, weather) in enumerate(zip(self._assigned["PVSystem"], systems.temperatures, strict=True)):
            if sun or weather:
                entry = self._circuit.entries[elements[row].key]
                fed = systems.fed_mva(row, entry, sun or CONSTANT, kvar[row], self._hours)
                self._set(entry, "p_mw", fed.real)
                self._set(entry, "q_mvar", fed.imag)

    def _sources(self) -> None:
        for kind, column in (("Vsource", "vm_pu"), ("Isource", "scaling")):
            for row, entry, shape, values in self._shaped(kind):
                if shape.is_actual:
                    self._circuit.objects[kind].refuse(row, "a source's shape with actual values is not modelled")
                # A source's shape is its per-unit value, and replaces `pu`.
                self._set(entry, column, values.real)
