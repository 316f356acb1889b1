"""What a method is given and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from pp_laurent.model.arrays import Complexes, Floats, Ints

if TYPE_CHECKING:
    from pp_laurent.solvers.problem import Problem


class State(NamedTuple):
    v: Complexes
    """Node voltages, ground last. Zero at nodes without supply."""
    x: Floats
    """The output of each voltage control."""


class Step(NamedTuple):
    """One iterate. A method never changes its arrays afterwards."""

    state: State
    mismatch: float
    """The largest nodal mismatch at `state`, in MVA."""
    change: float
    """The largest voltage change that led here, in per unit."""
    at_limit: Ints | None = None
    """The PV nodes' limit states, if the method settles them itself."""
    figures: Callable[[], dict[str, float]] | None = None
    """Gives `Attempt.figures`. Only that of the last iterate is called."""


@dataclass(frozen=True)
class Method:
    """A method yields iterates for as long as the driver asks. It raises `Breakdown` when it cannot go on."""

    name: str
    steps: Callable[["Problem", State], Iterator[Step]]
    max_iteration: int
    patience: int
    """How many iterations may pass without a new lowest mismatch."""
    approximate: bool = False
    """Whether the last iterate is the answer, whatever its mismatch."""
    verified: bool = False
    """Whether to confirm convergence with one solve, because the mismatch can fall faster than the voltage error."""


@dataclass(frozen=True)
class Settings:
    tolerance: float = 1e-8
    """Bound on the mismatch in MVA, and on the estimated voltage error in per unit."""
    max_iteration: int | None = None
    """None gives each method its own limit."""


@dataclass
class Attempt:
    """One run of one method."""

    algorithm: str
    history: list[float] = field(default_factory=list)
    """The mismatch in MVA after each iteration."""
    converged: bool = False
    reason: str = ""
    """Why it ended without converging."""
    figures: dict[str, float] = field(default_factory=dict)
    """What the method found out on its way. `Report` explains each."""

    @property
    def iterations(self) -> int:
        return len(self.history)


@dataclass
class Solution:
    """The outcome of a solve. After a failure, `state` is the iterate with the lowest mismatch."""

    problem: "Problem"
    """The problem as last solved, with its generators at their limits and its settled loads."""
    state: State
    attempts: list[Attempt]
    settled_ports: list[int] = field(default_factory=list)
    """Ports that sit on a jump of their law and were held in their band."""

    @property
    def converged(self) -> bool:
        return self.attempts[-1].converged


class Breakdown(ArithmeticError):
    """A method cannot go on. The message becomes `Attempt.reason`."""


class SingularNetwork(ArithmeticError):
    """The network does not determine the voltage of `node`."""

    def __init__(self, node: int) -> None:
        super().__init__(node)
        self.node = node


class MethodRefusal(Exception):
    """A method cannot take a feature of the network. The caller names the `nodes` and `ports` concerned."""

    def __init__(self, reason: str, nodes: tuple[int, ...] = (), ports: tuple[int, ...] = ()) -> None:
        super().__init__(reason)
        self.nodes = nodes
        self.ports = ports
