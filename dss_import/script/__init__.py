"""Runs a user's OpenDSS script in an engine of our own.

The engine never sees the user's files. We read them (`files`), follow their includes (`includes`) and hand over one
command at a time (`runner`), if it is known to be harmless (`vocabulary`, `properties`).
"""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from dss_import.errors import DSSImportError
from dss_import.script.engine import borrowed_engine
from dss_import.script.files import DataFiles, Finder
from dss_import.script.includes import expand
from dss_import.script.runner import Runner
from dss_import.script.syntax import ScriptError

__all__ = ["compiled"]


@contextmanager
def compiled(path: str | Path) -> Iterator[Any]:
    """An OpenDSSDirect context in which the script at `path` has run. Do not keep it past the `with` block.

    Its buses, node references, primitive matrices and voltage bases exist, and it is in snapshot mode. Only the
    script's own snapshot solves have moved taps and capacitors.
    """
    # Not `resolve`: the includes of a linked script lie beside the link, as OpenDSS sees it.
    script = Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111
    finder = Finder()
    passages = expand(script, finder)
    with borrowed_engine() as engine, closing(DataFiles(finder)) as data_files:
        runner = Runner(engine, data_files)
        for passage in passages:
            runner.run(passage)
        try:
            runner.finish()
        except ScriptError as error:
            raise DSSImportError(f"{script}: {error}") from None
        yield engine.context
