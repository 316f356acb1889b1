"""A conversion's loads and buses, as the stability studies and the diagnosis of a collapse need them."""

import numpy as np

from pp_laurent.convert.conversion import Conversion
from pp_laurent.convert.native.balanced import BalancedConversion
from pp_laurent.convert.phase.conversion import PhaseConversion
from pp_laurent.model.arrays import Bools

LOAD_TABLES = ("load", "asymmetric_load", "motor")


def load_ports(conversion: Conversion) -> Bools:
    is_load = np.zeros(len(conversion.network.ports), bool)
    if isinstance(conversion, BalancedConversion):
        for table, group in conversion.loads.items():
            is_load[group.ports] = table in LOAD_TABLES
    elif isinstance(conversion, PhaseConversion):
        for run in conversion.set_points.runs:
            is_load[run.first_port :][: len(run.row)] = run.table in LOAD_TABLES
    return is_load
