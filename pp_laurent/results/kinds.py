"""Which converter and which result tables a net gets."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pandapower.auxiliary import pandapowerNet

from pp_laurent.convert.cache import Converter
from pp_laurent.convert.native.balanced import BalancedConversion
from pp_laurent.convert.tables import Tables
from pp_laurent.model.network import OperatingPoint
from pp_laurent.results import balanced
from pp_laurent.results.outcome import Outcome
from pp_laurent.solvers.contract import State
from pp_laurent.solvers.system import System


class ModelKind(NamedTuple):
    convert: Converter
    outcome: Callable[[Any, Tables, System, OperatingPoint, State], Outcome]
    """Its first argument is what `convert` returned."""
    result_tables: tuple[str, ...]
    """Every table that this kind of power flow may write."""


BALANCED = ModelKind(BalancedConversion, balanced.BalancedOutcome, balanced.RESULT_TABLES)


def kind_of(net: pandapowerNet) -> ModelKind:
    return BALANCED
