"""Every algorithm by name."""

from functools import partial

from pp_laurent.solvers.auto import solve_auto
from pp_laurent.solvers.driver import Strategy, iterate
from pp_laurent.solvers.ds import DS, LINEAR
from pp_laurent.solvers.helm_pade import HELM_PADE
from pp_laurent.solvers.izr import IZR
from pp_laurent.solvers.sam import SAM

METHODS = {method.name: method for method in (SAM, DS, LINEAR, IZR, HELM_PADE)}
STRATEGIES: dict[str, Strategy] = {"auto": solve_auto, **{name: partial(iterate, m) for name, m in METHODS.items()}}
