"""The result columns that a batch was asked for."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pp_laurent.model.arrays import Array, Bools, Floats, Ints
from pp_laurent.results.outcome import Outcome
from pp_laurent.studies.batch.profiles import split_name


def output_name(given: Any) -> str:
    return ".".join(split_name(given, "'res_bus.vm_pu'"))


def output_names(given: Iterable[Any]) -> list[str]:
    names = list(dict.fromkeys(map(output_name, [given] if isinstance(given, str) else given)))
    if not names:
        raise ValueError("outputs is empty")
    return names


@dataclass
class Rows:
    """The results of some scenarios."""

    values: dict[str, Floats]
    iterations: Ints
    converged: Bools
    carried: dict[str, float] = field(default_factory=dict)
    """The state of the discrete controls after the last row, by name."""

    @classmethod
    def empty(cls, count: int, columns: dict[str, pd.Index]) -> "Rows":
        values = {name: np.empty((count, len(index))) for name, index in columns.items()}
        return cls(values, np.zeros(count, np.int32), np.zeros(count, bool))

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(
            {name: part[rows] for name, part in self.values.items()}, self.iterations[rows], self.converged[rows]
        )

    def __setitem__(self, rows: slice | Ints, other: "Rows") -> None:
        for name, part in self.values.items():
            part[rows] = other.values[name]
        self.iterations[rows], self.converged[rows] = other.iterations, other.converged


class Outputs:
    """`outcome` is any solved case of the network: only its layout is used."""

    def __init__(self, names: list[str], outcome: Outcome, empty_tables: dict[str, pd.Index]) -> None:
        layout = outcome.layout()
        self.columns: dict[str, pd.Index] = {}
        """Each output's elements."""
        self.direct: tuple[str, csr_array] | None = None
        """An output that the kernel can write itself, and its weights on the nodes' voltage magnitudes."""
        self.derived: list[tuple[str, str, str]] = []
        for name in names:
            table, column = name.split(".")
            if table not in layout and column in empty_tables.get(table, ()):
                self.columns[name] = pd.Index([], dtype=np.int64)
                continue
            if column not in layout.get(table, ()):
                known = [f"{t}.{c}" for t, columns in layout.items() for c in columns]
                close = difflib.get_close_matches(name, known, n=3)
                hint = f"Close to it: {', '.join(close)}" if close else f"Its tables are {', '.join(layout)}"
                raise ValueError(f"'{name}' is not a result column of this net. {hint}")
            self.columns[name] = outcome.index(table)
            weights = None if self.direct else outcome.magnitude_weights(table, column)
            if weights is None:
                self.derived.append((name, table, column))
            else:
                self.direct = name, weights

    def write_derived(self, outcome: Outcome, into: Rows, rows: slice | Ints = slice(None)) -> None:
        layout = outcome.layout()
        for name, table, column in self.derived:
            into.values[name][rows] = _as_numbers(name, layout[table][column](outcome))


def _as_numbers(name: str, values: Array) -> Array:
    if values.dtype == object:
        raise ValueError(f"'{name}' holds text, which is the same in every scenario")
    return values
