"""A million scenarios of IEEE 123, in a process of its own so that its peak memory can be read."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pp_laurent
from pp_laurent import examples
from validation.compare import require
from validation.speed.timing import seconds
from validation.table import duration, print_table

_SCENARIOS = 1_000_000
_MODES = {"summary": "`keep_rows=False`", "parquet": "`out=`"}


def _study(mode: str) -> str:
    """Every load has a factor of its own in every row. As 32-bit floats, the profile alone takes 364 MB."""
    net = examples.ieee123()
    factors = np.random.default_rng(0).random((_SCENARIOS, len(net.load)), np.float32)
    factors += 0.3
    profiles = {("load", "scaling"): pd.DataFrame(factors, columns=net.load.index, copy=False)}
    with tempfile.TemporaryDirectory() as folder:

        def run() -> None:
            out = Path(folder, "study") if mode == "parquet" else None
            limits = {"res_node.vm_pu": (0.95, 1.05)}
            result = pp_laurent.run_batch(
                net, profiles, limits, controls=False, progress=False, out=out, limits=limits, keep_rows=False
            )
            require(result.converged.all(), "a scenario did not converge")

        time = seconds(run)
    status = Path("/proc/self/status").read_text()
    return f"{duration(time)}|{int(status.partition('VmHWM:')[2].split()[0]) * 1024 / 1e6:.0f} MB"


def main() -> None:
    if sys.platform != "linux":
        return
    rows = (
        [label, *subprocess.check_output([sys.executable, "-m", __name__, mode], text=True).strip().split("|")]
        for mode, label in _MODES.items()
    )
    print_table("One million scenarios of IEEE 123", ["Node voltages", "Time", "Peak memory of the process"], rows)


if __name__ == "__main__":
    print(_study(sys.argv[1]))
