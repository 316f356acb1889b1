"""The circuits on which every method must agree with pandapower or OpenDSS."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pandapower.auxiliary import pandapowerNet

import dss_import
import pp_laurent
from pp_laurent.solvers.registry import METHODS
from validation.compare import newton_reference, require, voltage_error
from validation.nets import PAPER_NETS, load_net
from validation.opendss import FEEDERS, MAIN_FEEDERS, engine_for, feeder_path, node_errors, solve_tightly
from validation.table import print_table

EXACT_METHODS = tuple(name for name, method in METHODS.items() if not method.approximate)
RADIAL_METHODS = ("bfs", "cespedes", "rcf")
AGREEMENT_PU = 1e-6
LOADING_LIMITS = {"case34sa": 6.094288, "case136": 2.450133}
"""The largest factors on every load at which pandapower's Newton-Raphson converges."""


@dataclass
class Balanced:
    """Checked against pandapower's Newton-Raphson."""

    name: str
    close_ties: bool = False
    meshed: bool = False

    @property
    def needs_data(self) -> bool:
        return self.name in PAPER_NETS

    @cached_property
    def net(self) -> pandapowerNet:
        net = load_net(self.name)
        if self.close_ties:
            net.line["in_service"] = True
            net.switch["closed"] = True
        return net

    @cached_property
    def _reference(self) -> pandapowerNet:
        return newton_reference(self.net)

    def error(self, algorithm: str) -> tuple[float, pp_laurent.Report]:
        reference, report = self._reference, pp_laurent.runpp(self.net, algorithm)
        return voltage_error(self.net, reference), report


@dataclass
class Imported:
    """Checked against OpenDSS, with the regulators acting."""

    name: str
    """One of the public feeders, or a script in this folder."""
    meshed: bool = False

    @property
    def needs_data(self) -> bool:
        return self.name in FEEDERS

    @property
    def _script(self) -> Path:
        return feeder_path(self.name) if self.needs_data else Path(__file__).with_name(f"{self.name}.dss")

    @cached_property
    def net(self) -> pandapowerNet:
        return dss_import.from_dss(self._script)

    def error(self, algorithm: str) -> tuple[float, pp_laurent.Report]:
        report = pp_laurent.runpp(self.net, algorithm)
        engine = engine_for(self._script)
        solve_tightly(engine, controls=True)
        return float(node_errors(self.net, engine).max()), report


CASES: dict[str, Balanced | Imported] = {
    **{name: Balanced(name) for name in (*PAPER_NETS, "case33bw", "mv_oberrhein", "cigre_lv")},
    "case33bw_meshed": Balanced("case33bw", close_ties=True, meshed=True),
    "cigre_mv_meshed": Balanced("cigre_mv", close_ties=True, meshed=True),
    "example_multivoltage": Balanced("example_multivoltage", meshed=True),
    **{name: Imported(name) for name in (*MAIN_FEEDERS, "ieee37", "windings")},
    "windings_meshed": Imported("windings_meshed", meshed=True),
}


def _errors() -> Iterator[list[str]]:
    for name, case in CASES.items():
        row = [name]
        for algorithm in EXACT_METHODS:
            if case.meshed and algorithm in RADIAL_METHODS:
                row.append("-")
                continue
            error, report = case.error(algorithm)
            require(error < AGREEMENT_PU, f"{algorithm} on {name} is off by {error:.1e} pu")
            row.append(str(report.iterations))
        yield row


def print_agreement(full: bool) -> None:
    header = ["Case", *(f"`{algorithm}`" for algorithm in EXACT_METHODS)]
    print_table("Iterations to a result that agrees with pandapower or OpenDSS", header, _errors())
