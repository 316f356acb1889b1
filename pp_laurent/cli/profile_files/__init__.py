"""Profile files as people save them. What could be read in two ways is refused, with the option that settles it."""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_laurent.cli.profile_files import times
from pp_laurent.cli.profile_files.grid import Grid, ProfileFileError, Row, grids
from pp_laurent.cli.profile_files.header import UNITS, Elements, Heading, Unit, as_unit, plain, units_in_title
from pp_laurent.cli.profile_files.numbers import decimal_mark, number
from pp_laurent.model.arrays import Floats

_MOST_TITLE_ROWS = 30
_TIME_HEADING = re.compile(
    r"time|date|step|hour|minute|second|period|scenario|index|zeit|datum|stunde|^(t|h|day|from|start)$"
)
_END_HEADING = re.compile(r"to|end|until|bis")


@dataclass(frozen=True)
class Reading:
    """What the user has said about a file."""

    table: str = "load"
    column: str | None = None
    """Such as "p_mw", "p_kw" or "scaling". None takes it from the units in the file."""
    decimal: str | None = None
    day_first: bool | None = None
    match: str | None = None
    sheet: str | None = None


def read_profile_file(path: Path, net: pandapowerNet, reading: Reading) -> dict[tuple[str, str], pd.DataFrame]:
    if not isinstance(net.get(reading.table), pd.DataFrame) or net[reading.table].empty:
        raise ProfileFileError(f"{path}: the net has no '{reading.table}' elements")
    elements = Elements(reading.table, net[reading.table], reading.match)
    candidates = [_Sheet(path, grid, elements, reading) for grid in grids(path) if reading.sheet in (None, grid.sheet)]
    candidates = [sheet for sheet in candidates if len(sheet.rows) > 1]
    if not candidates:
        raise ProfileFileError(
            f"{path} has no {f'sheet {reading.sheet!r} with ' if reading.sheet else ''}rows of values"
        )
    fitting = [sheet.name for sheet in candidates if sheet.name and sheet.known]
    if len(fitting) > 1:
        raise ProfileFileError(f"{path} has profiles on the sheets {', '.join(fitting)}. Choose one with --sheet.")
    return max(candidates, key=lambda sheet: sheet.plausibility).profiles()


def _is_time_heading(cell: Any) -> bool:
    return _TIME_HEADING.search(plain(cell)) is not None


class _Sheet:
    def __init__(self, path: Path, grid: Grid, elements: Elements, reading: Reading) -> None:
        self._path, self._elements, self._reading = path, elements, reading
        self.rows, self._delimiter, self.name = grid
        self._header, self.known = self._find_header()

    @property
    def plausibility(self) -> tuple[int, bool, int]:
        return self.known, self._delimiter != self._reading.decimal, len(self.rows[0].cells)

    def _find_header(self) -> tuple[int, int]:
        """The header's row, and how many elements it names. It is the row above the values that names the most."""
        counts: list[tuple[int, bool]] = []
        for row in self.rows[:_MOST_TITLE_ROWS]:
            is_numeric = all(number(cell, ".") is not None or number(cell, ",") is not None for cell in row.cells[1:])
            headings = list(map(self._elements.heading, row.cells))
            known = sum(heading.is_known for heading in headings)
            is_values = is_numeric and re.match(r"\d", str(row.cells[0])) is not None
            if is_values and (known < len(row.cells) or max(counts, default=(0,))[0]):
                break
            # A number in a title could be an index too.
            counts.append((known, any(h.by_name or h.unit for h in headings) or _is_time_heading(row.cells[0])))
        if not max(counts, default=(0,))[0]:
            return max(len(counts) - 1, 0), 0
        return counts.index(max(counts)), max(counts)[0]

    def _refuse(self, row: Row, problem: str) -> NoReturn:
        where = f"sheet {self.name}, row" if self.name else "line"
        raise ProfileFileError(f"{self._path}, {where} {row.line}: {problem}")

    def profiles(self) -> dict[tuple[str, str], pd.DataFrame]:
        above = [row for row in self.rows[: self._header][-1:] if as_unit(row.cells[-1])]
        header, *rows = self._time_first_and_no_remarks(
            [self.rows[self._header], *above, *self.rows[self._header + 1 :]]
        )
        headings = [self._elements.heading(cell) for cell in header.cells]
        if rows and as_unit(rows[0].cells[-1]):
            units, rows = rows[0].cells, rows[1:]
            headings = [h._replace(unit=as_unit(unit) or h.unit) for h, unit in zip(headings, units, strict=True)]
        rows = [row for row in rows if row.cells != header.cells or all(h.is_known for h in headings)]
        if not rows:
            self._refuse(header, "no values follow this header")
        first = self._time_columns(header, headings, rows)
        used = list(range(first, len(headings)))
        for place in used or [0]:
            if header.cells[place] == "":
                hint = " If its comma is a decimal mark, give --decimal ," * (self._delimiter == ",")
                self._refuse(header, f"column {place + 1} has no heading.{hint}")
            if not headings[place].is_known or not used:
                kind = self._reading.match or "name or index"
                self._refuse(header, f"'{header.cells[place]}' is not the {kind} of any {self._reading.table}")
        index = self._element_index(header, {place: headings[place] for place in used})
        values, (scenarios, order) = self._values(header, rows, used), self._scenarios(header, rows, first)
        columns: dict[str, dict[Any, Floats]] = {}
        for place, element, column in zip(used, index, values.T, strict=True):
            in_percent = {str(row.cells[place]).endswith("%") for row in rows}
            if len(in_percent) > 1:
                self._refuse(header, f"only some values of '{header.cells[place]}' are in %")
            unit = self._unit(header, header.cells[place], "%" if in_percent.pop() else headings[place].unit)
            if element in columns.setdefault(unit.column, {}):
                self._refuse(header, f"'{header.cells[place]}' has two columns")
            columns[unit.column][element] = column * unit.factor
        return {
            (self._reading.table, name): pd.DataFrame(each, scenarios).iloc[order] for name, each in columns.items()
        }

    def _time_first_and_no_remarks(self, rows: list[Row]) -> list[Row]:
        """A column without a single digit cannot be a profile under a misspelt name."""
        header = rows[0].cells
        places = [k for k in range(len(header)) if any(row.cells[k] != "" for row in rows)]  # a title can be wider
        others = [k for k in places[1:] if header[k] != "" and not self._elements.heading(header[k]).is_known]
        timed = [k for k in others if _is_time_heading(header[k])]
        if self._elements.heading(header[places[0]]).is_known:
            places = timed + [k for k in places if k not in timed]
        for k in others if self.known else ():
            if not any(re.search(r"\d|^(true|false)$", plain(row.cells[k])) for row in rows[1:]):
                warnings.warn(f"{self._path}: the column '{header[k]}' holds no numbers, and is left out", stacklevel=2)
                places.remove(k)
        return [Row(row.line, [row.cells[k] for k in places]) for row in rows]

    def _time_columns(self, header: Row, headings: list[Heading], rows: list[Row]) -> int:
        if headings[0].is_known:
            return 0
        if len(headings) > 2 and not headings[1].is_known:
            name, second = plain(header.cells[1]), rows[0].cells[1]
            is_hour = name in ("hour", "h", "stunde") and number(rows[0].cells[0], ".") is None
            if is_hour or times.is_clock_time(second) or _END_HEADING.fullmatch(name):
                return 2
        # Numbers under any other heading may be the profile of an element whose name is misspelt.
        values = [number(row.cells[0], "," if "," in str(row.cells[0]) else ".") for row in rows]
        counts = len(values) > 2 and any(values == list(range(k, k + len(values))) for k in (0, 1))
        if values[0] is not None and not (counts or header.cells[0] == "" or _is_time_heading(header.cells[0])):
            problem = f"is neither any {self._reading.table} nor a time. Head a time column 'time' or 'step'."
            self._refuse(header, f"'{header.cells[0]}' {problem}")
        return 1

    def _element_index(self, header: Row, headings: dict[int, Heading]) -> list[Any]:
        table = self._reading.table
        if all(h.by_index is not None for h in headings.values()) and not all(h.by_name for h in headings.values()):
            return [h.by_index for h in headings.values()]
        could_be_indices = not all(h.by_name for h in headings.values()) or all(
            h.by_index is not None for h in headings.values()
        )
        for place, heading in headings.items():
            cell = header.cells[place]
            if len(heading.by_name) > 1:
                self._refuse(
                    header, f"'{cell}' names each of {table} {heading.by_name}. Head the column with an index."
                )
            if could_be_indices and heading.by_name and heading.by_index not in (None, heading.by_name[0]):
                self._refuse(header, f"'{cell}' is one {table}'s name and another's index. Give --match name or index.")
        return [h.by_name[0] if h.by_name else h.by_index for h in headings.values()]

    def _unit(self, header: Row, cell: Any, written: str | None) -> Unit:
        in_title = {unit for row in self.rows[: self._header] for unit in units_in_title(row.cells)}
        written = written or (in_title.pop() if len(in_title) == 1 else None)
        if written is not None and written not in UNITS:
            self._refuse(header, f"'{cell}' is in {written}, which is neither active nor reactive power")
        column, table = self._reading.column, self._reading.table
        if column is None:
            if written is None:
                choices = ", ".join(f"{table}.{name}=FILE" for name in ("p_kw", "p_mw", "scaling"))
                self._refuse(header, f"'{cell}' has no unit. Head it '{cell} [kW]', or give one of {choices}.")
            return UNITS[written]
        stem, _, suffix = column.rpartition("_")
        given = UNITS.get(suffix)
        if written is not None and written != (suffix if given else "%" if column == "scaling" else None):
            self._refuse(header, f"'{cell}' is in {written}, which contradicts {table}.{column}")
        if given is None:
            return Unit(column, UNITS[written].factor if written else 1.0)
        return Unit(f"{stem}_{given.column.partition('_')[2]}", given.factor)

    def _values(self, header: Row, rows: list[Row], used: list[int]) -> Floats:
        decimal = self._reading.decimal
        if decimal is None:
            decimal, doubtful = decimal_mark((row.cells[k] for row in rows for k in used), self._delimiter)
            if doubtful is not None:
                row = next(row for row in rows if doubtful in row.cells)
                self._refuse(
                    row, f"'{doubtful}' may have a decimal or a thousands mark. Give --decimal . or --decimal ,"
                )
        values = np.empty((len(rows), len(used)))
        for at, row in enumerate(rows):
            for column, place in enumerate(used):
                value = number(row.cells[place], decimal)
                if value is None or not math.isfinite(value):
                    found = f"'{row.cells[place]}', which is not a number" if row.cells[place] != "" else "no value"
                    self._refuse(row, f"'{header.cells[place]}' has {found}")
                values[at, column] = value
        return values

    def _scenarios(self, header: Row, rows: list[Row], time_columns: int) -> tuple[pd.Index, slice]:
        if not time_columns:
            return pd.RangeIndex(len(rows)), slice(None)
        has_clock = time_columns == 2 and not _END_HEADING.fullmatch(plain(header.cells[1]))
        cells = [times.with_clock(*row.cells[:2]) if has_clock else row.cells[0] for row in rows]
        try:
            index = times.time_index(cells, self._reading.day_first)
            return index, times.chronological(index)
        except times.BadTime as error:
            self._refuse(rows[error.row], str(error))
