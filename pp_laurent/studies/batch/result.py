"""What `run_batch` returns."""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import pandas as pd

from pp_laurent.display import as_html
from pp_laurent.model.arrays import Bools, Floats, Ints
from pp_laurent.studies.batch.outputs import output_name
from pp_laurent.studies.batch.summary import Limits, Summary

RowSource = Callable[[str], Iterator[tuple[int, Floats]]]
"""For an output's name, its rows in parts, each with the number of its first row."""
_NO_LIMITS: Limits = (None, None)


class BatchResult(Mapping[str, pd.DataFrame]):
    """`result["res_bus.vm_pu"]` has a row per scenario and a column per element. A row without a solution is NaN."""

    def __init__(
        self,
        index: pd.Index,
        columns: dict[str, pd.Index],
        converged: Bools,
        iterations: Ints,
        limits: dict[str, Limits],
        frame: Callable[[str], pd.DataFrame] | None,
        parts: RowSource | None,
        summaries: dict[str, Summary] | None = None,
    ) -> None:
        self.index = index
        self.converged = pd.Series(converged, index, name="converged", copy=False)
        self.iterations = pd.Series(iterations, index, name="iterations", copy=False)
        self._columns, self._limits, self._frame, self._parts = columns, limits, frame, parts
        self._summaries = summaries or {}

    def _known(self, output: Any) -> str:
        name = output_name(output)
        if name not in self._columns:
            raise KeyError(f"'{name}' was not among the outputs: {', '.join(self._columns)}")
        return name

    def __getitem__(self, output: str | tuple[str, str]) -> pd.DataFrame:
        name = self._known(output)
        if self._frame is None:
            raise KeyError(f"The rows of '{name}' were not kept. Use result.summary('{name}').")
        return self._frame(name)

    def __contains__(self, output: object) -> bool:
        return (".".join(output) if isinstance(output, tuple) else output) in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def summary(self, output: str | tuple[str, str], limits: Limits | None = None) -> pd.DataFrame:
        """For each element: `min`, `max`, the scenarios `min_at` and `max_at`, and counts `below` and `above` limits.

        `limits` is (lowest, highest), either of which may be None. It defaults to what `run_batch` was given.
        """
        name = self._known(output)
        planned = self._limits.get(name, _NO_LIMITS)
        if self._parts is None:
            if limits is not None and tuple(limits) != planned:
                raise ValueError("The rows were not kept, so limits must be given to run_batch")
            summary = self._summaries[name]
        else:
            planned = planned if limits is None else limits
            summary = reduce(Summary.then, (Summary.of(values, start, planned) for start, values in self._parts(name)))
        return summary.frame(self._columns[name], self.index, planned)

    def __repr__(self) -> str:
        failed = len(self.index) - int(self.converged.sum())
        lines = [f"{len(self.index):,} scenarios, {f'{failed:,} without a solution' if failed else 'all converged'}"]
        return "\n".join(lines + [f"  {name}: {len(elements):,} elements" for name, elements in self._columns.items()])

    def _repr_html_(self) -> str:
        outputs = pd.DataFrame({"output": list(self), "elements": list(map(len, self._columns.values()))})
        return as_html(repr(self).splitlines()[:1], outputs)
