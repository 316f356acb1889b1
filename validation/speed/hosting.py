"""Hosting capacity, against bisection with pandapower."""

from functools import partial

import numpy as np

import pp_laurent
from pp_laurent import examples
from validation.bisection import pandapower_capacity
from validation.compare import require
from validation.nets import load_net
from validation.speed.timing import medians, seconds
from validation.table import duration, print_table, ratio

_PEER_BUSES = 12


def main() -> None:
    net, found = load_net("mv_oberrhein"), []
    ours = pp_laurent.hosting_capacity(net)
    buses = ours.index[ours.p_mw < 100][:: len(ours) // _PEER_BUSES].tolist()
    pandapower_capacity(net, buses[:1])  # compiles
    peer = seconds(lambda: found.extend(pandapower_capacity(net, buses))) / len(buses) * len(ours)
    require(np.allclose(ours.p_mw[buses], found, rtol=3e-4), "hosting capacity differs from pandapower's")
    (time,) = medians([partial(seconds, partial(pp_laurent.hosting_capacity, net))], 5)
    feeder = examples.epri_k1()
    rows = [
        ["mv_oberrhein", len(ours), duration(peer), duration(time), ratio(peer, time)],
        ["epri-k1", len(feeder.bus), "", duration(seconds(partial(pp_laurent.hosting_capacity, feeder))), ""],
    ]
    print_table("Hosting capacity of every bus", ["Net", "Buses", "pandapower", "Ours", "Ratio"], rows)
