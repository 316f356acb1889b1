"""The balanced nets that results are checked on."""

import copy
from collections.abc import Callable
from functools import cache, partial

import pandapower as pp
import pandapower.networks as networks
from pandapower.auxiliary import pandapowerNet

from validation.data import DATA_VARIABLE, data_folder

SIMBENCH_CODE = "1-MVLV-rural-1.108-0-sw"
PAPER_NETS = ("case18", "case34sa", "case69", "case136", "case141")
"""Read from the data folder."""
TRANSMISSION_NETS = ("case118", "case3120sp")


def _simbench() -> pandapowerNet:
    import simbench

    return simbench.get_simbench_net(SIMBENCH_CODE)


_BUILDERS: dict[str, Callable[[], pandapowerNet]] = {
    "case33bw": networks.case33bw,
    "mv_oberrhein": networks.mv_oberrhein,
    "lv_schutterwald": networks.lv_schutterwald,
    "cigre_mv": partial(networks.create_cigre_network_mv, with_der="all"),
    "cigre_lv": networks.create_cigre_network_lv,
    "kerber": networks.kb_extrem_vorstadtnetz_1,
    "example_multivoltage": networks.example_multivoltage,
    "simbench": _simbench,
}
DISTRIBUTION_NETS = (*_BUILDERS, *PAPER_NETS)


@cache
def _load(name: str) -> pandapowerNet:
    if name not in PAPER_NETS:
        return (_BUILDERS.get(name) or getattr(networks, name))()
    folder = data_folder()
    if folder is None:
        raise FileNotFoundError(f"{name} needs {DATA_VARIABLE}")
    return pp.from_json(str(folder / "nets" / f"{name}.json"))


def load_net(name: str) -> pandapowerNet:
    """A fresh copy of one of the nets above, or of any in `pandapower.networks`."""
    return copy.deepcopy(_load(name))
