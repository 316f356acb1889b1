"""What a power flow tells about itself."""

import math
from dataclasses import dataclass, field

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

    def __repr__(self) -> str:
        outcome = "approximation" if self.approximate else "converged" if self.converged else "not converged"
        methods = ", then ".join(dict.fromkeys(attempt.algorithm for attempt in self.attempts))
        count = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        mismatch = "" if math.isnan(self.mismatch_mva) else f", mismatch {self.mismatch_mva:.1e} MVA"
        return "\n".join([f"{methods}: {outcome} after {count}{mismatch}", *self.notes])
