"""Hosting capacity the usual way: one bus at a time, by bisection with pandapower."""

import copy
from collections.abc import Callable
from typing import Any

import pandapower as pp
from pandapower.auxiliary import pandapowerNet


def largest_that_holds(holds: Callable[[float], bool], highest_mw: float, precision: float = 1e-4) -> float:
    low, high = 0.0, highest_mw
    while high - low > precision * high and high > 1e-6:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def pandapower_capacity(
    net: pandapowerNet, buses: list[Any], table: str = "sgen", highest_mw: float = 100.0
) -> list[float]:
    """Within 0.95 to 1.05 pu and 100 % loading."""
    net = copy.deepcopy(net)
    added = (pp.create_sgen if table == "sgen" else pp.create_load)(net, buses[0], 0.0)

    def holds(p_mw: float) -> bool:
        net[table].at[added, "p_mw"] = p_mw
        try:
            pp.runpp(net)
        except pp.LoadflowNotConverged:
            return False
        overloaded = (net.res_line.loading_percent > 100).any() or (net.res_trafo.loading_percent > 100).any()
        return bool(net.res_bus.vm_pu.dropna().between(0.95, 1.05).all() and not overloaded)

    capacities = []
    for bus in buses:
        net[table].at[added, "bus"] = bus
        capacities.append(largest_that_holds(holds, highest_mw))
    return capacities
