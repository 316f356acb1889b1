"""Column names that the balanced and the phase tables share."""

from collections.abc import Callable
from typing import Any

from pp_laurent.convert.native.trafos import WINDINGS
from pp_laurent.model.arrays import Array

SIDES = dict.fromkeys(("line", "impedance", "dcline"), ("from", "to")) | {"trafo": ("hv", "lv"), "trafo3w": WINDINGS}


def power_columns(power: Callable[[Any], Array], suffix: str = "") -> dict[str, Callable[[Any], Array]]:
    return {f"p{suffix}_mw": lambda r: power(r).real, f"q{suffix}_mvar": lambda r: power(r).imag}
