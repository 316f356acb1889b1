"""Giraldo, Montoya, Vergara and Milano (2022), section 5: R/X, loading, start value, ZIP mix, and time by size."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pp_laurent.model.laws import zip_laws
from validation.papers.bench import NOT_CONVERGED, REFUSED, Bench, bench, iterations_of, quoted
from validation.papers.cases import EXACT_METHODS, LOADING_LIMITS
from validation.speed.timing import medians, seconds
from validation.table import duration, print_table

_TOLERANCE = 1e-6
_BALANCED = ("ds", "sam", "bfs", "cinr", "lmpf", "rk4pf")
_UNBALANCED = ("ds", "sam", "bfs")
_SAME_SOLUTION_PU = 1e-4


def _resistance() -> Iterator[list[object]]:
    for case in ("case34sa", "case136"):
        for factor in (1, 2, 3, 4, 5):
            yield [case, factor, *bench(case).with_resistance(factor).iterations(_BALANCED, _TOLERANCE)]
    yield ["printed, 136 buses", 5, 4, 18, 19, 6, 12, 16]


def _loading() -> Iterator[list[object]]:
    for case in ("case34sa", "case136"):
        for share in (0.4, 0.8, 0.99, 0.9999):
            loaded = bench(case).loaded(share * LOADING_LIMITS[case])
            yield [case, f"{100 * share:g} %", *loaded.iterations(_BALANCED, _TOLERANCE)]


def _summary(counts: list[int], samples: int) -> str:
    return f"{np.mean(counts):.1f} ({100 * len(counts) / samples:.0f} %)" if counts else NOT_CONVERGED


def _starts(feeder: Bench, samples: int) -> Iterator[list[object]]:
    yield ["no-load voltages", *feeder.iterations(_UNBALANCED, _TOLERANCE)]
    yield ["printed, flat start", 2, 6, 7]
    upper, flat = feeder.solve("ds").state.v, np.exp(1j * np.angle(feeder.problem.open_circuit.v))
    for lowest, highest in ((0.8, 1.2), (1e-12, 3.0)):
        generator, shape = np.random.default_rng(0), (samples, len(flat))
        starts = flat * generator.uniform(lowest, highest, shape)
        starts *= np.exp(1j * np.radians(generator.uniform(-40, 40, shape)))
        row: list[object] = [f"{lowest:g} to {highest:g} pu, ±40°"]
        for algorithm in _UNBALANCED:
            solutions = (feeder.solve(algorithm, _TOLERANCE, start) for start in starts)
            same = (s for s in solutions if s.converged and np.abs(s.state.v - upper).max() < _SAME_SOLUTION_PU)
            row.append(_summary([iterations_of(solution) for solution in same], samples))
        yield row


def _zip_mixes(feeder: Bench, samples: int) -> Iterator[list[object]]:
    generator = np.random.default_rng(0)
    for lightest, heaviest in ((0.5, 1.3), (1.3, 2.0), (2.0, 2.8)):
        counts = []
        for _ in range(samples):
            power, current = generator.uniform(0, 1, 1), generator.uniform(-1, 1 / 3, 1)
            law = zip_laws(1 - power - current, current, 1 - power - current, current)
            mixed = feeder.with_law(law).loaded(generator.uniform(lightest, heaviest))
            counts.append(mixed.iterations(_UNBALANCED, _TOLERANCE))
        converged = ([count for count in column if isinstance(count, int)] for column in zip(*counts, strict=True))
        yield [f"{lightest} to {heaviest}", *(_summary(column, samples) for column in converged)]


def _times(rounds: int) -> Iterator[list[object]]:
    for case in ("case33bw", "ieee34", "case136", "ieee123", "epri-k1", "case3120sp"):
        feeder = bench(case)
        row: list[object] = [case, len(feeder.problem.system.free)]
        for algorithm, count in zip(EXACT_METHODS, feeder.iterations(EXACT_METHODS, 1e-8), strict=True):
            if count in (NOT_CONVERGED, REFUSED):
                row.append(count)
            else:
                time = medians([partial(seconds, partial(feeder.solve, algorithm))], rounds)[0]
                row.append(f"{duration(time)} ({count})")
        yield row


def print_iterations(full: bool) -> None:
    samples, feeder = 10_000 if full else 50, bench("ieee123", regulated=False).with_law()
    print_table("Iterations against a factor on R", ["Net", "Factor", *quoted(_BALANCED)], _resistance())
    print_table("Iterations against loading", ["Net", "Share of the limit", *quoted(_BALANCED)], _loading())
    title = f"IEEE 123, {samples} samples a row: mean iterations (share that reach the solution)"
    print_table(f"Start values. {title}", ["Start", *quoted(_UNBALANCED)], _starts(feeder, samples))
    print_table(f"ZIP mixes. {title}", ["Loading", *quoted(_UNBALANCED)], _zip_mixes(feeder, samples))


def print_times(full: bool) -> None:
    header = ["Net", "Nodes", *quoted(EXACT_METHODS)]
    print_table(
        "Time of one solve (iterations), without conversion or result tables", header, _times(21 if full else 3)
    )
