"""What pandapower can solve and our methods do not model."""

import numpy as np

from pp_laurent.convert.options import ModelOptions
from pp_laurent.convert.tables import Tables
from pp_laurent.errors import UnsupportedError

UNMODELLED_TABLES = (
    *("svc", "tcsc", "ssc"),
    *("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("line_dc", "load_dc", "source_dc"),
)


def idle_tables(tables: Tables) -> list[str]:
    """The tables that have rows but take no part, once `refuse_unmodelled` has passed."""
    return [table for table in (*UNMODELLED_TABLES, "bus_dc") if tables.size(table) and f"res_{table}" in tables.net]


def refuse_unmodelled(tables: Tables, options: ModelOptions) -> None:
    for option in ("distributed_slack", "tdpf"):
        if getattr(options, option):
            raise UnsupportedError(f"{option}=True is not modelled")
    for table in UNMODELLED_TABLES:
        if tables.size(table) and (in_service := tables.flags(table, "in_service")).any():
            raise UnsupportedError(f"{tables.label(table, int(np.argmax(in_service)))} is not modelled")
    for table in ("trafo", "trafo3w"):
        for old, new in (
            ("tap_phase_shifter", "tap_changer_type"),
            ("tap_dependent_impedance", "tap_dependency_table"),
        ):
            if tables.size(table) and tables.raw(table, old) is not None and tables.raw(table, new) is None:
                if old == "tap_dependent_impedance" and not tables.flags(table, old, False).any():
                    continue
                raise UnsupportedError(f"net.{table}.{old}, from before pandapower 3, is not modelled")
