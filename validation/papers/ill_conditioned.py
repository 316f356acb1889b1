"""The chapter on ill-conditioned unbalanced systems, tables 2.7, 2.8, 2.10 and 2.11, on public stand-ins."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from pp_laurent.model.voltage_control import ControlTargets
from validation.papers.bench import Bench, bench, quoted
from validation.table import print_table

_TOLERANCE = 1e-6
_METHODS = ("cinr", "lmpf", "rk4pf", "bfs", "ds")
"""DS is the chapter's TCIM."""
_PV_BUSES = ("13", "23", "30", "44", "51", "65", "80", "97", "108")
_SHARES = (0.5, 0.9, 0.99, 0.9999, 1.01)
_PRINTED = {
    "Base case": ("CASE13: 2 2 17 6 3", "CASE37: 1 2 15 9 2", "CASE84: 3 2 26 NC 6"),
    "Load": (
        "CASE37, 14: 3 4 18 9 4",
        "CASE37, 22: 4 24 87 NC NC",
        "CASE84, 5: 17 9 29 NC 69",
        "CASE84, 8: 31 35 87 NC NC",
    ),
    "R": (
        "CASE37, 14: 3 6 15 9 4",
        "CASE37, 25: 8 38 77 NC NC",
        "CASE84, 10: 6 7 27 NC 48",
        "CASE84, 16: 21 39 94 NC NC",
    ),
}


def _feeders() -> dict[str, Bench]:
    """With constant-power loads. The PV nodes hold the voltages that they have without them, to the nearest 0.001."""
    plain = bench("ieee123").with_law()
    magnitude, names = np.abs(plain.solve("ds").state.v[:-1]), np.array(plain.bus_names)
    v_set, no_limit = (
        np.round([magnitude[names == bus].mean() for bus in _PV_BUSES], 3),
        np.full(len(_PV_BUSES), np.inf),
    )
    return {
        "ieee13": bench("ieee13").with_law(),
        "ieee37": bench("ieee37").with_law(),
        "ieee123, 9 PV": plain.with_generators(_PV_BUSES, ControlTargets(v_set, -no_limit, no_limit)),
    }


def _limit(stressed: Callable[[float], Bench]) -> float:
    """The largest factor that small warm-started steps reach, so that they stay on the operable branch."""
    factor, step, v = 1.0, 0.05, stressed(1.0).solve("ds").state.v
    while step > 1e-6:
        solution = stressed(factor * (1 + step)).solve("ds", guess=v)
        if solution.converged and np.abs(solution.state.v - v).max() < 0.05:
            factor, v = factor * (1 + step), solution.state.v
        else:
            step /= 4
    return factor


def _stressed(feeders: dict[str, Bench], stress: Callable[[Bench, float], Bench]) -> Iterator[list[object]]:
    for name, feeder in feeders.items():
        limit = _limit(partial(stress, feeder))
        for share in _SHARES:
            label = f"{name}, {share * limit:.4g} ({100 * share:g} %)"
            yield [label, *stress(feeder, share * limit).iterations(_METHODS, _TOLERANCE)]


def _printed(table: str) -> Iterator[list[object]]:
    for row in _PRINTED[table]:
        label, counts = row.split(":")
        yield [f"printed, {label}", *counts.split()]


def print_iterations(full: bool) -> None:
    feeders = _feeders()
    base = ([name, *feeder.iterations(_METHODS, _TOLERANCE)] for name, feeder in feeders.items())
    print_table("Iterations when well conditioned", ["Feeder", *quoted(_METHODS)], chain(base, _printed("Base case")))
    del feeders["ieee13"]
    for table, stress in {"Load": Bench.loaded, "R": Bench.with_resistance}.items():
        header = [f"Feeder, factor on {table} (share of the limit)", *quoted(_METHODS)]
        print_table(
            f"Iterations against a factor on {table}", header, chain(_stressed(feeders, stress), _printed(table))
        )
