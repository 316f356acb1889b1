"""Timing contenders side by side."""

import statistics
import time
from collections.abc import Callable, Sequence


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(measurements: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """The median of each measurement. They take turns, so that a slow spell of the machine hits them all."""
    samples = [[measure() for measure in measurements] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]
