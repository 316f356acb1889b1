"""Every algorithm by name."""

from functools import partial

from pp_laurent.solvers.auto import solve_auto
from pp_laurent.solvers.bfs import BFS
from pp_laurent.solvers.cespedes import CESPEDES
from pp_laurent.solvers.cinr import CINR
from pp_laurent.solvers.driver import Strategy, iterate
from pp_laurent.solvers.ds import DS, LINEAR
from pp_laurent.solvers.helm_pade import HELM_PADE
from pp_laurent.solvers.izr import IZR
from pp_laurent.solvers.lmpf import LMPF
from pp_laurent.solvers.rcf import RCF
from pp_laurent.solvers.rk4pf import RK4PF
from pp_laurent.solvers.sam import SAM

METHODS = {method.name: method for method in (SAM, DS, LINEAR, IZR, HELM_PADE, BFS, CESPEDES, RCF, CINR, LMPF, RK4PF)}
STRATEGIES: dict[str, Strategy] = {"auto": solve_auto, **{name: partial(iterate, m) for name, m in METHODS.items()}}
