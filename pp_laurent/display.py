"""How results show in a notebook."""

from collections.abc import Sequence
from html import escape

import pandas as pd

_MOST_ROWS = 12


def as_html(lines: Sequence[str], table: pd.DataFrame | None = None) -> str:
    """The first line is the heading. Names come from the user's files, so all text is escaped."""
    text = "<br>".join([f"<b>{escape(lines[0])}</b>", *map(escape, lines[1:])])
    return f"<p>{text}</p>" + ("" if table is None else table.to_html(index=False, border=0, max_rows=_MOST_ROWS))
