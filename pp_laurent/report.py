"""What a power flow tells about itself."""

import math
from dataclasses import dataclass, field

import pandas as pd

from pp_laurent.display import as_html
from pp_laurent.solvers.contract import Attempt


@dataclass
class Report:
    attempts: list[Attempt]
    """Every run of a method, in order. Hand-overs, generator limits and control actions each start a new one."""
    approximate: bool = False
    """Whether the result is an approximation that need not meet the tolerance."""
    notes: list[str] = field(default_factory=list)

    @property
    def algorithm(self) -> str:
        """The method that ran last."""
        return self.attempts[-1].algorithm

    @property
    def converged(self) -> bool:
        return self.attempts[-1].converged

    @property
    def history(self) -> list[float]:
        """The largest mismatch in MVA after each iteration of each attempt. NaN for pandapower's own methods."""
        return [mismatch for attempt in self.attempts for mismatch in attempt.history]

    @property
    def iterations(self) -> int:
        return sum(attempt.iterations for attempt in self.attempts)

    @property
    def mismatch_mva(self) -> float:
        history = self.history
        return history[-1] if history else math.nan

    @property
    def radius(self) -> float:
        """From `izr` and `helm_pade`: the radius of convergence of the series about no load, or else NaN.

        It is a factor on the constant-power loads and generation. The plain series converges if it exceeds 1.
        """
        return self._figure("radius")

    @property
    def convergence_rate(self) -> float:
        """From `cespedes` and `bfs`: the factor by which a sweep shrinks the voltage change, or else NaN."""
        return self._figure("convergence_rate")

    @property
    def lowest_start_pu(self) -> float:
        """From `cespedes`: iterates stay above this magnitude if the start does. NaN without such a region."""
        return self._figure("lowest_start_pu")

    def _figure(self, name: str) -> float:
        return self.attempts[-1].figures.get(name, math.nan)

    def __repr__(self) -> str:
        outcome = "approximation" if self.approximate else "converged" if self.converged else "not converged"
        methods = ", then ".join(dict.fromkeys(attempt.algorithm for attempt in self.attempts))
        count = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        mismatch = "" if math.isnan(self.mismatch_mva) else f", mismatch {self.mismatch_mva:.1e} MVA"
        figures = "".join(f", {name} {x:.4g}" for name, x in self.attempts[-1].figures.items() if not math.isnan(x))
        return "\n".join([f"{methods}: {outcome} after {count}{mismatch}{figures}", *self.notes])

    def _repr_html_(self) -> str:
        attempts = pd.DataFrame(
            [(each.algorithm, each.iterations, each.reason or "converged") for each in self.attempts],
            columns=["method", "iterations", "outcome"],
        )
        return as_html(repr(self).splitlines(), attempts if len(attempts) > 1 else None)
