"""From a script to a net."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSSException
from pandapower.auxiliary import pandapowerNet

from dss_import.errors import DSSImportError
from dss_import.garbage import collection_paused
from dss_import.reading import branches, controls, injections
from dss_import.reading.circuit import CLASSES, Circuit
from dss_import.reading.inverter_controls import read_inverter_controls
from dss_import.reading.objects import Objects
from dss_import.reading.transformers import read_transformers
from dss_import.script import compiled
from dss_import.script.rehearsal import CrashError, rehearse

_OFF, _STATIC, _EVENT = -1, 0, 1
_UNMODELLED_ELEMENTS = ("VCCS", "UPFC", "IndMach012", "GICsource", "GICLine", "GICTransformer", "VSConverter")
_UNMODELLED_CONTROLS = ("GenDispatcher", "StorageController", "UPFCControl", "ESPVLControl", "ExpControl")
_SWITCHING_DEVICES = ("Fuse", "Relay", "Recloser", "SwtControl")
_ADMITTANCE_LOADS = 2


def from_dss(path: str | Path) -> pandapowerNet:
    """Import an OpenDSS script as a pandapower net that `pp_laurent.runpp` solves phase by phase.

    Raises:
        DSSImportError: The script is faulty, or has something that is not modelled. The message names the file and
            line, or the element.
    """
    with collection_paused(), compiled(path) as engine:
        net, has_switching_devices = read_net(engine, path), _act(engine, _SWITCHING_DEVICES)
    if has_switching_devices:
        with warnings.catch_warnings(action="ignore"), compiled(path) as engine:
            _refuse_devices_that_operate(engine, path)
    return net


def read_net(engine: Any, path: str | Path) -> pandapowerNet:
    """This leaves the engine's circuit unfit for solving."""
    try:
        return read_circuit(engine).net()
    except (DSSImportError, DSSException) as error:
        raise DSSImportError(f"{path}: {error}") from None


def read_circuit(engine: Any) -> Circuit:
    _refuse_unmodelled(engine)
    regulators, capacitor_controls = Objects(engine, "RegControl"), Objects(engine, "CapControl")
    circuit = Circuit(engine)
    with np.errstate(all="ignore"):
        branches.read_voltage_sources(circuit)
        branches.read_lines(circuit)
        transformers = read_transformers(circuit, controls.tapped_windings(regulators))
        branches.read_shunts_and_impedances(circuit)
        injections.read_loads(circuit)
        injections.read_generators(circuit)
        injections.read_inverters(circuit)
        injections.read_current_sources(circuit)
    if engine.Solution.ControlMode() == _STATIC:
        controls.read_regulators(circuit, regulators, transformers)
        controls.read_capacitor_controls(circuit, capacitor_controls, transformers)
        read_inverter_controls(circuit)
    return circuit


def _act(engine: Any, kinds: tuple[str, ...]) -> bool:
    return engine.Solution.ControlMode() != _OFF and any(Objects(engine, kind).flags("enabled").any() for kind in kinds)


def _refuse_unmodelled(engine: Any) -> None:
    mode = engine.Solution.ControlMode()
    for kind in (*_UNMODELLED_ELEMENTS, *(_UNMODELLED_CONTROLS if mode != _OFF else ())):
        objects = Objects(engine, kind)
        objects.refuse_any(objects.flags("enabled"), f"{kind} elements are not modelled. Disable it to import the rest")
    if engine.Solution.LoadModel() == _ADMITTANCE_LOADS:
        raise DSSImportError("loadmodel=admittance is not modelled. Give the loads model=2 instead")
    if mode > _STATIC:
        inverter_controls = Objects(engine, "InvControl")
        inverter_controls.refuse_any(inverter_controls.flags("enabled"), "it is modelled with controlmode=static only")
    if mode > _STATIC and _act(engine, ("RegControl", "CapControl")):
        if mode == _EVENT:
            raise DSSImportError("controlmode=event is not modelled. Use static or off")
        warnings.warn(
            "With a timed controlmode, controls do not act in a snapshot, so none was imported.", stacklevel=2
        )


def refuse_crash(engine: Any, solve: Callable[[], None], path: str | Path) -> None:
    try:
        rehearse([solve], partial(engine.Text.Command, "Clear"))
    except CrashError:
        raise DSSImportError(f"{path}: the OpenDSS engine crashes when it solves this circuit") from None


def _refuse_devices_that_operate(engine: Any, path: str | Path) -> None:
    """Only a solve tells whether a fuse would blow or a relay trip."""
    kinds = [Objects(engine, kind) for kind in CLASSES if kind != "Capacitor"]

    def open_conductors() -> dict[str, list[int]]:
        return {
            f"{each.kind}.{name}".lower(): each.open_conductors(row)
            for each in kinds
            for row, name in enumerate(each.names)
        }

    before = open_conductors()
    engine.Solution.MaxIterations(max(engine.Solution.MaxIterations(), 100))
    refuse_crash(engine, engine.Solution.Solve, path)
    with suppress(DSSException):
        engine.Solution.Solve()
    switched = {key for key, opened in open_conductors().items() if opened != before[key]}
    for devices in (Objects(engine, kind) for kind in _SWITCHING_DEVICES):
        for name, key, enabled in zip(
            devices.names, devices.texts("switchedobj"), devices.flags("enabled"), strict=True
        ):
            if enabled and key in switched:
                raise DSSImportError(
                    f"{path}: {devices.kind}.{name} operates {key} in a snapshot, which is not modelled. "
                    "End the script with Solve to import the state after it has, or disable it"
                )
