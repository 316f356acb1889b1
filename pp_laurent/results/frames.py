"""Putting result tables into the net."""

from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_laurent.model.arrays import Floats
from pp_laurent.results.outcome import Outcome

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    from pandas._libs.internals import BlockPlacement
    from pandas.core.internals import BlockManager
    from pandas.core.internals.blocks import new_block_2d

    def _frame(values: Floats, index: pd.Index, columns: pd.Index) -> pd.DataFrame:
        """`pd.DataFrame(values.T, index, columns)` without its checks, which cost more than a small feeder's solve."""
        manager = BlockManager((new_block_2d(values, BlockPlacement(slice(len(values)))),), [columns, index], False)
        return pd.DataFrame._from_mgr(manager, manager.axes)
else:

    def _frame(values: Floats, index: pd.Index, columns: pd.Index) -> pd.DataFrame:
        return create_dataframe_from_blocks([(values, np.arange(len(values)))], index, columns)


@cache
def _column_index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, dtype=object)


def write_results(net: pandapowerNet, outcome: Outcome, all_tables: Iterable[str]) -> None:
    """Write the outcome's tables, and empty those of `all_tables` that it does not fill."""
    layout = outcome.layout()
    for name, columns in layout.items():
        index, values = outcome.index(name), [take(outcome) for take in columns.values()]
        if all(column.dtype == np.float64 for column in values):
            net[name] = _frame(np.array(values), index, _column_index(tuple(columns)).view())
        else:
            net[name] = pd.DataFrame(dict(zip(columns, values, strict=True)), index)
    for name in all_tables:
        if name not in layout and (frame := net.get(name)) is not None and len(frame.index):
            net[name] = frame.iloc[:0].copy()


def clear_results(net: pandapowerNet, all_tables: Iterable[str]) -> None:
    """Leave NaN for every element, as pandapower does after a failure."""
    for name in all_tables:
        frame, elements = net.get(name), net.get(name.removeprefix("res_").removesuffix("_3ph"))
        if frame is not None:
            index = frame.index[:0] if elements is None else elements.index
            if len(index) or len(frame.index):
                net[name] = pd.DataFrame(np.nan, index, frame.columns)
