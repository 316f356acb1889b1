"""A batch's results as a folder of Parquet files. `docs/formats.md` describes the format."""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.io_utils import PPJSONEncoder

from pp_laurent.atomic import UNFINISHED, write_atomically
from pp_laurent.model.arrays import Floats
from pp_laurent.studies.batch.outputs import Rows
from pp_laurent.studies.batch.profiles import Profiles
from pp_laurent.studies.batch.result import BatchResult
from pp_laurent.studies.batch.sinks import require_memory, result_bytes
from pp_laurent.studies.batch.summary import Limits
from pp_laurent.studies.copies import input_tables

FORMAT = "pp-laurent batch"
FORMAT_VERSION = 1
_MANIFEST, _STATUS = "study.json", "status"
_ROWS_PER_HASH = 4096
_NOT_ELECTRICAL = ("geo", "converged", "OPF_converged", "version", "format_version", "std_types", "user_pf_options")


def fingerprint(net: pandapowerNet, profiles: Profiles, choices: object) -> str:
    """Tells one study from another: the net's inputs, the profiles, and the choices that affect the result."""
    digest = hashlib.sha256(repr(choices).encode())
    for key, item in sorted(input_tables(net).items()):
        if isinstance(item, pd.DataFrame) and len(item):
            for name, column in [("", item.index), *sorted(item.items(), key=lambda pair: str(pair[0]))]:
                if name not in _NOT_ELECTRICAL:
                    digest.update(f"{key}.{name}".encode() + _contents(column))
        elif isinstance(item, int | float | np.number) and key not in _NOT_ELECTRICAL:
            digest.update(f"{key}={float(item)}".encode())
    digest.update(pd.util.hash_pandas_object(profiles.index).to_numpy().tobytes())
    for cells, target in sorted(profiles.targets.items()):
        digest.update(repr(cells).encode() + target.rows.tobytes())
    for start in range(0, len(profiles), _ROWS_PER_HASH):
        for _, values in sorted(profiles.block(slice(start, start + _ROWS_PER_HASH)).items()):
            digest.update(values.tobytes())
    return digest.hexdigest()


def _contents(column: pd.Series | pd.Index) -> bytes:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return bytes(column.to_numpy(np.float64).tobytes())
    cells = column.to_numpy(dtype=object, na_value=None).tolist()
    return json.dumps(
        [cell if isinstance(cell, str | None) else PPJSONEncoder().encode(cell) for cell in cells]
    ).encode()


def _require_pyarrow() -> None:
    try:
        import pyarrow  # noqa: F401
    except ImportError:
        raise ImportError("Parquet output needs pyarrow: install pp-laurent with its 'parquet' extra") from None


class Folder:
    """A study's folder, as its manifest describes it."""

    def __init__(self, path: Path) -> None:
        _require_pyarrow()
        self.path = path
        try:
            self.manifest = json.loads((path / _MANIFEST).read_text(encoding="utf-8"))
            known = self.manifest["format"] == FORMAT
        except (OSError, ValueError, KeyError, TypeError):
            known = False
        if not known:
            raise FileNotFoundError(f"{path} holds no results of run_batch: it has no valid {_MANIFEST}")
        if self.manifest["format_version"] > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {self.manifest['format_version']}, which needs a newer pp-laurent"
            )
        count, step = self.manifest["rows"], self.manifest["rows_per_part"]
        self.parts = [slice(start, min(start + step, count)) for start in range(0, count, step)]
        self.columns = {name: pd.Index(elements) for name, elements in self.manifest["outputs"].items()}

    def file(self, name: str, rows: slice) -> Path:
        return self.path / name / f"part-{rows.start:012d}.parquet"

    def missing_parts(self) -> list[slice]:
        return [
            rows for rows in self.parts if not all(self.file(name, rows).exists() for name in (_STATUS, *self.columns))
        ]

    def resumed_from(self, missing: slice) -> tuple[list[slice], dict[str, float]]:
        """For consecutive steps: the parts from the first missing one on, and the controls' state before it."""
        number = self.parts.index(missing)
        return self.parts[number:], self.status(self.parts[number - 1]).attrs.get("controls", {}) if number else {}

    def status(self, rows: slice) -> pd.DataFrame:
        return pd.read_parquet(self.file(_STATUS, rows))

    def values(self, name: str) -> Iterator[tuple[int, Floats]]:
        for rows in self.parts:
            values = pd.read_parquet(self.file(name, rows)).to_numpy(np.float64)
            yield rows.start, values.reshape(rows.stop - rows.start, len(self.columns[name]))

    def result(self, limits: dict[str, Limits], index: pd.Index | None = None) -> BatchResult:
        if missing := self.missing_parts():
            raise ValueError(
                f"{self.path} lacks {len(missing)} of its {len(self.parts)} parts. The same run_batch resumes it."
            )
        status = pd.concat([self.status(rows) for rows in self.parts])
        scenarios = status.index if index is None else index

        def frame(name: str) -> pd.DataFrame:
            advice = f"Use result.summary('{name}'), or read the files in {self.path / name} one at a time."
            require_memory(result_bytes(len(scenarios), {name: self.columns[name]}), advice)
            whole = np.empty((len(scenarios), len(self.columns[name])))
            for start, values in self.values(name):
                whole[start : start + len(values)] = values
            return pd.DataFrame(whole, scenarios, self.columns[name], copy=False)

        flags = status["converged"].to_numpy(), status["iterations"].to_numpy()
        return BatchResult(scenarios, self.columns, *flags, limits, frame, self.values)


def read_batch(folder: str | os.PathLike[str]) -> BatchResult:
    """Open the results that `run_batch(..., out=folder)` wrote. An output is read from disk when it is asked for."""
    return Folder(Path(folder)).result({})


class FolderSink:
    condense = None

    def __init__(
        self,
        path: Path,
        study: str,
        index: pd.Index,
        columns: dict[str, pd.Index],
        limits: dict[str, Limits],
        step: int,
    ) -> None:
        _require_pyarrow()
        self._index, self._limits = index, limits
        levels = getattr(index, "levels", [index])
        self._has_mixed_labels = any(level.inferred_type in ("mixed", "mixed-integer") for level in levels)
        """Parquet needs one type for a column, so such labels are stored as text."""
        if path.exists() and not path.is_dir():
            raise FileExistsError(f"out={path} is a file, and must be a folder")
        if not path.exists() or all(entry.name.startswith(UNFINISHED) for entry in path.iterdir()):
            outputs = {name: elements.tolist() for name, elements in columns.items()}
            manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "study": study, "rows": len(index)}
            text = json.dumps(manifest | {"rows_per_part": step, "outputs": outputs})
            path.mkdir(parents=True, exist_ok=True)
            write_atomically(path / _MANIFEST, lambda file: file.write(text.encode()))
        try:
            self.folder = Folder(path)
        except FileNotFoundError:
            raise FileExistsError(f"out={path} holds other files. Choose a new or empty folder.") from None
        if self.folder.manifest["study"] != study:
            raise FileExistsError(
                f"out={path} holds another study: its net, profiles, outputs or options differ. Choose another folder."
            )
        for name in (*columns, _STATUS):
            (path / name).mkdir(exist_ok=True)

    def room_for(self, rows: slice) -> None:
        return None

    def add(self, rows: slice, solved: Rows) -> None:
        index = self._index[rows]
        if isinstance(index, pd.RangeIndex):  # or it would be kept as metadata, which a read of the whole folder loses
            index = pd.Index(index.to_numpy(), name=index.name)
        if self._has_mixed_labels:
            index = index.to_flat_index().map(str)
        for name, values in solved.values.items():
            self._write(name, rows, pd.DataFrame(values, index, self.folder.columns[name].astype(str), copy=False))
        status = pd.DataFrame({"converged": solved.converged, "iterations": solved.iterations}, index)
        status.attrs = {"controls": solved.carried} if solved.carried else {}
        self._write(_STATUS, rows, status)

    def _write(self, name: str, rows: slice, frame: pd.DataFrame) -> None:
        # Floats of a power flow neither repeat nor compress.
        options = {"index": True, "compression": None, "use_dictionary": False, "write_statistics": False}
        write_atomically(self.folder.file(name, rows), lambda file: frame.to_parquet(file, engine="pyarrow", **options))

    def result(self) -> BatchResult:
        return self.folder.result(self._limits, self._index)
