"""The OpenDSS engine itself as the reference, driven as its own users drive it."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from validation.data import require_data

FEEDERS = {
    "ieee13": "IEEETestCases/13Bus/IEEE13Nodeckt.dss",
    "ieee34": "IEEETestCases/34Bus/ieee34Mod1.dss",
    "ieee123": "IEEETestCases/123Bus/IEEE123Master.dss",
    "epri-k1": "EPRITestCircuits/epri_dpv/K1/Master_NoPV.dss",
    "ieee34-mod2": "IEEETestCases/34Bus/ieee34Mod2.dss",
    "ieee37": "IEEETestCases/37Bus/ieee37.dss",
    "ieee123-switches": "IEEETestCases/123Bus/IEEE123Switches.dss",
    "ieee8500": "IEEETestCases/8500-Node/Master.dss",
    "ieee8500-unbalanced": "IEEETestCases/8500-Node/Master-unbal.dss",
    "european-lv": "IEEETestCases/LVTestCase/Master.dss",
    "nev": "IEEETestCases/NEVTestCase/NEVMASTER.DSS",
    "epri-j1": "EPRITestCircuits/epri_dpv/J1/Master_withPV.dss",
    "epri-j1-no-pv": "EPRITestCircuits/epri_dpv/J1/Master_noPV.dss",
    "epri-ckt5": "EPRITestCircuits/ckt5/Master_ckt5.dss",
    "ieee4-oyod-unbal": "IEEETestCases/4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss",
    **{
        f"ieee4-{kind.lower()}": f"IEEETestCases/4Bus-{kind}-Bal/4Bus-{kind}-Bal.DSS"
        for kind in ("DY", "GrdYD", "OYOD", "YD", "YY")
    },
}
MAIN_FEEDERS = ("ieee13", "ieee34", "ieee123", "epri-k1")
_REPORTS = ("show", "export", "plot", "visualize", "fileedit", "summary", "closedi")


def feeder_path(name: str) -> Path:
    return require_data() / "feeders" / FEEDERS[name]


@cache
def _context() -> Any:
    """One for the whole process: the engine never frees a context."""
    opendssdirect.Basic.AllowChangeDir(False)
    opendssdirect.Basic.AllowEditor(False)
    return opendssdirect.NewContext()


def engine_with(text: str) -> Any:
    """The engine after these commands. It holds them until the next call."""
    engine = _context()
    engine.Text.Commands(f"Clear\nSet DefaultBaseFrequency=60\n{text}")
    return engine


@contextmanager
def copy_of(script: Path) -> Iterator[Path]:
    """The engine writes beside a script. This copy of its folder has no reports, and file names in any letter case."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(script.parent, Path(scratch, "feeder"), copy_function=shutil.copyfile))
        for beside in script.parent.parent.glob("*.DSS"):
            shutil.copyfile(beside, Path(scratch, beside.name))
        for each in (folder, *folder.glob("*/")):
            each.chmod(0o700)
        lines = script.read_text(errors="replace").splitlines()
        (folder / script.name).write_text(
            "\n".join(line for line in lines if not line.strip().lower().startswith(_REPORTS))
        )
        yield folder / script.name


def engine_for(script: Path) -> Any:
    with copy_of(script) as copy:
        return engine_with(f'Redirect "{copy}"')


def solve_tightly(engine: Any, controls: bool, tolerance: float = 1e-10) -> None:
    engine.Text.Command(f"Set tolerance={tolerance} maxiterations=2000 maxcontroliter=100")
    if not controls:
        engine.Text.Command("Set controlmode=off")
    engine.Solution.Solve()
    if not engine.Solution.Converged():
        raise RuntimeError("OpenDSS did not converge")


def node_volts(engine: Any) -> pd.Series:
    return pd.Series(np.array(engine.Circuit.AllBusVolts()).view(complex), engine.Circuit.AllNodeNames())


def node_errors(net: pandapowerNet, engine: Any, ours_only: bool = False) -> pd.Series:
    """The distance between the complex voltages at each of the engine's nodes, in per unit. NaN counts as zero.

    `ours_only` is for a circuit with helper nodes that the net does not have.
    """
    theirs, ours = node_volts(engine), net.res_node.set_index("name")
    theirs = theirs[ours.index] if ours_only else theirs
    volts = (1e3 * ours.vm_kv * np.exp(1j * np.radians(ours.va_degree))).fillna(0)
    base = pd.Series(net.bus.vn_kv[ours.bus].to_numpy() * 1e3 / np.sqrt(3), ours.index)
    return (volts[theirs.index] - theirs).abs() / base[theirs.index]


def regulator_taps(engine: Any) -> dict[str, int]:
    """By the transformer's name."""
    return {control.Transformer(): control.TapNumber() for control in engine.RegControls}
