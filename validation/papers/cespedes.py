"""Issicaba and Coelho (2016), table 1: the sweep from an unrealistic start, at two loadings."""

from collections.abc import Iterator

import numpy as np

from validation.papers.bench import bench, iterations_of
from validation.table import print_table

_START = 2.0 * np.exp(1j * np.radians(63.03))


def _rows() -> Iterator[list[object]]:
    for factor in (0.3, 1.0, 2.1):
        feeder = bench("case141").loaded(factor)
        solution = feeder.solve("cespedes", 1e-6, np.full(feeder.problem.system.size, _START))
        rate, floor = (solution.attempts[0].figures[name] for name in ("convergence_rate", "lowest_start_pu"))
        lowest = np.abs(solution.state.v[feeder.problem.system.free]).min()
        region = "none" if np.isnan(floor) else f"{floor:.3f}"
        yield [f"case141 × {factor}", f"{lowest:.3f}", iterations_of(solution), f"{rate:.4f}", region]
    # The printed rates are ratios of successive errors in table 1. The region's edge is √ρ of (25).
    yield ["printed, normal load", 0.981, 6, f"{2.18e-8 / 2.91e-6:.4f}", 0.184]
    yield ["printed, sevenfold load", 0.841, 9, f"{3.23e-6 / 3.20e-5:.4f}", "-"]


def print_iterations(full: bool) -> None:
    header = ["Net", "Voltage (pu)", "Iterations", "Rate", "Lowest start (pu)"]
    print_table("`cespedes` from 2.00∠63.03° pu", header, _rows())
