"""The phase data in a net's own tables. `docs/phase-format.md` describes it.

Each element's data is one cell of JSON text in its own row. It therefore follows the row through dropping, reindexing
and merging, and `to_json`, which rounds numbers to 15 decimals, keeps it exactly.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_laurent.convert.tables import Tables
from pp_laurent.errors import InvalidNetError
from pp_laurent.model.arrays import Array, Bools, Complexes, Ints

COLUMN = "phase_model"
VERSION_KEY = "phase_format_version"
FORMAT_VERSION = 1
Cell = dict[str, Any]

_TAP_SHAPE = ("tap_side", "tap_changer_type", "tap_step_degree", "tap_dependency_table")
DERIVED_COLUMNS = {
    "bus": (),
    "line": tuple(
        f"{q}{s}_{u}_per_km" for s in ("", "0") for q, u in (("r", "ohm"), ("x", "ohm"), ("c", "nf"), ("g", "us"))
    ),
    "trafo": (
        *("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
        *("vector_group", "vk0_percent", "vkr0_percent", "xn_ohm", "rn_ohm", "tap2_pos", *_TAP_SHAPE),
        *("mag0_percent", "mag0_rx", "si0_hv_partial"),
    ),
    "trafo3w": (
        *(f"{name}_{side}_{unit}" for side in ("hv", "mv", "lv") for name, unit in (("sn", "mva"), ("vn", "kv"))),
        *(f"{name}_{side}_percent" for side in ("hv", "mv", "lv") for name in ("vk", "vkr", "vk0", "vkr0")),
        *(
            "pfe_kw",
            "i0_percent",
            "shift_mv_degree",
            "shift_lv_degree",
            "vector_group",
            "tap_at_star_point",
            *_TAP_SHAPE,
        ),
    ),
    "impedance": (
        *(f"{name}{zero}_pu" for zero in ("", "0") for name in ("rft", "xft", "rtf", "xtf", "gf", "bf", "gt", "bt")),
        "sn_mva",
    ),
    "shunt": ("p_mw", "q_mvar", "vn_kv", "step_dependency_table"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "load": ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent", "type"),
    "sgen": ("type", "sn_mva"),
    "storage": ("sn_mva",),
    "gen": ("slack",),
}
"""Columns that only summarise a stored element. Editing one cannot change the phase data, so it is refused."""
_EMPTY = (None, 0, "", "nan", "None", "<NA>")
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=lambda value: value.tolist())


def encode(cell: Cell) -> str:
    return _ENCODER.encode(cell)


def pairs(values: Complexes) -> list[Any]:
    """A complex array for a cell: its real part and its imaginary part."""
    return [values.real.tolist(), values.imag.tolist()]


def unpaired(parts: Any) -> Complexes:
    real, imag = np.array(parts, dtype=np.float64)
    return real + 1j * imag


def with_summary(table: str, cell: Cell, columns: dict[str, Any]) -> dict[str, Any]:
    """A row's columns with its cell, which notes the derived ones so that an edit of them is seen."""
    summary = {
        name: columns[name] for name in DERIVED_COLUMNS[table] if name in columns and not _is_empty(columns[name])
    }
    return columns | {COLUMN: encode(cell | {"summary": summary} if summary else cell)}


def without_controls(cells: pd.Series) -> pd.Series:
    """The cells of transformers or shunts, less the controls that move them."""

    def stripped(text: Any) -> Any:
        if not isinstance(text, str) or '"controls"' not in text:
            return text
        return encode({key: value for key, value in json.loads(text).items() if key != "controls"})

    return cells.map(stripped)


def _is_empty(value: Any) -> bool:
    if isinstance(value, float):
        return not abs(value) > 0
    return value is pd.NA or value != value or value in _EMPTY


def has_phase_data(net: pandapowerNet) -> bool:
    """pandapower's toolbox copies tables and drops the version."""
    return VERSION_KEY in net or any(COLUMN in net[table].columns for table in DERIVED_COLUMNS)


class Stored:
    """The rows of one table that have phase data."""

    def __init__(self, tables: Tables, table: str) -> None:
        self.table = table
        texts = tables.raw(table, COLUMN) if tables.size(table) else None
        self.mask: Bools = np.zeros(tables.size(table), bool)
        self.cells: dict[int, Cell] = {}
        parsed: dict[str, Cell] = {}  # many elements are alike
        for row, text in enumerate([] if texts is None else texts.tolist()):
            if not _is_empty(text):
                try:
                    self.cells[row] = parsed.get(text) or parsed.setdefault(text, dict(json.loads(text)))
                except (TypeError, ValueError):
                    raise InvalidNetError(f"{tables.label(table, row)}: {COLUMN} is damaged") from None
        self.rows: Ints = np.array(list(self.cells), np.int64)
        self.mask[self.rows] = True
        if self.cells:
            self._refuse_edits(tables)

    def items(self, which: Bools) -> Iterator[tuple[int, Cell]]:
        return ((row, self.cells[row]) for row in self.rows[which[self.rows]].tolist())

    @cached_property
    def rows_by_key(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row, cell in self.cells.items():
            rows[cell.get("key", "")].append(row)
        return dict(rows)

    def _refuse_edits(self, tables: Tables) -> None:
        summaries = [cell.get("summary", {}) for cell in self.cells.values()]
        for column in DERIVED_COLUMNS[self.table]:
            values = tables.raw(self.table, column)
            if values is not None:
                edited = np.zeros_like(self.mask)
                edited[self.rows] = _differs(values[self.rows], [summary.get(column) for summary in summaries])
                problem = (
                    "was edited, but only summarises this element's phase data. Edit the script, or replace the element"
                )
                tables.refuse(self.table, edited, problem, column)


def _differs(values: Array, expected: list[Any]) -> Any:
    if values.dtype.kind == "f" and not any(isinstance(value, str) for value in expected):
        return ~np.isclose(np.nan_to_num(values), [value or 0.0 for value in expected], rtol=1e-9, atol=1e-14)
    return [
        not (_is_empty(value) if was is None else value == was)
        for value, was in zip(values.tolist(), expected, strict=True)
    ]


def find_key(among: Iterable[Stored], key: str, need: str) -> tuple[str, int]:
    """The table and row with this key. `need` begins the message if there is not exactly one."""
    found = [(stored.table, row) for stored in among for row in stored.rows_by_key.get(key, ())]
    if len(found) != 1:
        problem = "is in the net twice, as after merging two feeders that use that name" if found else "is gone"
        raise InvalidNetError(f"{need}, which {problem}")
    return found[0]


def read_stored(tables: Tables) -> dict[str, Stored]:
    version = tables.scalar(VERSION_KEY)
    if version not in (None, FORMAT_VERSION):
        raise InvalidNetError(f"The net's phase data has format version {version}, which needs a newer pp-laurent")
    return {table: Stored(tables, table) for table in DERIVED_COLUMNS}


class NativeOnly(Tables):
    """Tables in which the stored elements are out of service, for the readers of pandapower's own elements."""

    def __init__(self, tables: Tables, stored: dict[str, Bools]) -> None:
        super().__init__(tables.net)
        self._tables, self._stored = tables, stored
        self.size, self.index, self.scalar = tables.size, tables.index, tables.scalar  # type: ignore[method-assign]

    def raw(self, table: str, column: str) -> Array | None:
        if column == "in_service" and table in self._stored:
            return self._tables.flags(table, column) & ~self._stored[table]
        return self._tables.raw(table, column)
