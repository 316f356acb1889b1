"""`from_dss`, against the engine's own compile and solve."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import dss_import
from validation.opendss import copy_of, engine_with, feeder_path
from validation.speed.timing import medians, seconds
from validation.table import duration, print_table, ratio

_SERVICES_IN_8500 = 1_177


def _generated(services: int) -> str:
    """Per service: two spans of line, a centre-tapped transformer, a drop and a load, much as in IEEE 8500."""
    generator = np.random.default_rng(0)
    lines = [
        "New Circuit.large bus1=p0 basekv=12.47 mvasc3=1e5 mvasc1=1e5",
        "New LineCode.main r1=0.2 x1=0.4 r0=0.5 x0=1.2 units=km",
        "New LineCode.drop nphases=2 rmatrix=[0.8|0.2 0.8] xmatrix=[0.4|0.3 0.4] units=km",
        "New XfmrCode.pole phases=1 windings=3 kvs=[7.2 .12 .12] kvas=[25 25 25] xhl=2 xht=2 xlt=1.4",
    ]
    for k in range(1, services + 1):
        parent, (km, kw) = max(k - int(generator.integers(1, 9)), 0) * (k % 300 > 8), generator.uniform(0.5, 1.5, 2)
        lines += [
            f"New Line.a{k} bus1=p{parent} bus2=q{k} linecode=main length={km / 20:.5f}",
            f"New Line.b{k} bus1=q{k} bus2=p{k} linecode=main length={km / 30:.5f}",
            f"New Transformer.t{k} xfmrcode=pole buses=[p{k}.{k % 3 + 1} x{k}.1.0 x{k}.0.2]",
            f"New Line.d{k} bus1=x{k}.1.2 bus2=s{k}.1.2 linecode=drop length=0.02",
            f"New Load.h{k} phases=2 bus1=s{k}.1.2 kv=0.208 kw={5 * kw:.3f} pf=0.97",
        ]
    return "\n".join([*lines, "Set VoltageBases=[12.47 0.208]", "CalcVoltageBases"])


def _row(name: str, script: Path, rounds: int) -> list[str]:
    def in_the_engine() -> float:
        engine = engine_with("")  # clearing the last circuit is not part of it
        return seconds(partial(engine.Text.Commands, f'Redirect "{script}"\nSet MaxIterations=100\nSolve'))

    buses = len(dss_import.from_dss(script).bus)
    times = medians([in_the_engine, partial(seconds, partial(dss_import.from_dss, script))], rounds)
    return [name, f"{buses:,}", *map(duration, times), ratio(times[1], times[0]), duration(times[1] / buses)]


def _rows() -> Iterator[list[str]]:
    with copy_of(feeder_path("ieee8500")) as script:
        yield _row("ieee8500", script, 7)
    with tempfile.TemporaryDirectory() as folder:
        for factor in (1, 10):
            script = Path(folder, "generated.dss")
            script.write_text(_generated(factor * _SERVICES_IN_8500))
            yield _row(f"generated, {factor}x its size", script, 3)


def main() -> None:
    print_table("Importing", ["Circuit", "Buses", "Engine", "`from_dss`", "Times as long", "Per bus"], _rows())
