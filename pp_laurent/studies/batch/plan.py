"""Solving scenarios of one network: in blocks where SAM settles them, and one by one where it does not."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_laurent.convert.cache import converted
from pp_laurent.convert.conversion import Conversion
from pp_laurent.convert.options import Options
from pp_laurent.convert.phase.conversion import PhaseConversion
from pp_laurent.convert.tables import Tables
from pp_laurent.model.arrays import Complexes, Floats, Ints
from pp_laurent.model.network import OperatingPoint
from pp_laurent.results.kinds import ModelKind
from pp_laurent.results.outcome import Outcome, lazy
from pp_laurent.run import naming_elements, solve_point
from pp_laurent.solvers.blocks.limits import apply_limits
from pp_laurent.solvers.blocks.sequence import SequenceSolver
from pp_laurent.solvers.blocks.solver import BlockSolver, as_state
from pp_laurent.solvers.contract import Solution, State
from pp_laurent.studies.batch.feeds import feed_for
from pp_laurent.studies.batch.outputs import Outputs, Rows
from pp_laurent.studies.batch.profiles import Block, Target, rows_of
from pp_laurent.studies.batch.reference import prepared_solver

BLOCK_ALGORITHMS = ("auto", "sam")
FEWEST_FOR_BLOCKS = 8


@dataclass(frozen=True)
class Job:
    """What is the same for every scenario of a batch."""

    kind: ModelKind
    options: Options
    algorithm: str
    controls: bool
    outputs: list[str]
    set_points: list[Target]
    sample: Block
    """A few rows from all over the profiles. The reference comes from them, so it does not depend on the chunking."""


def device_rows(conversion: Conversion) -> list[tuple[str, int]]:
    """The table and row of each element that a discrete control moves."""
    return conversion.control_tables.device_rows if isinstance(conversion, PhaseConversion) else []


class Plan:
    def __init__(self, net: pandapowerNet, job: Job) -> None:
        self.job = job
        self.conversion = converted(net, job.kind.convert, job.options.model)
        self.feed = feed_for(net, self.conversion, job.set_points)
        self._tables = Tables(net)
        self.discrete = self.conversion.discrete if job.controls else None
        self.state_names = [f"{table} {row}" for table, row in device_rows(self.conversion)]
        self.state_names += self.conversion.control_names
        self._lock = threading.Lock()
        with naming_elements(self.conversion, self._tables):
            self.system = self.conversion.system
        size, count = self.system.size, len(self.system.network.controls)
        blank = State(np.zeros(size, np.complex128), np.zeros(count))
        empty = {name: net[name].columns for name in job.kind.result_tables if name in net}
        self._sampled = self.feed.point(job.sample)
        self.outputs = Outputs(job.outputs, self.outcome(self._tables, self._sampled, blank), empty)
        self.needs_all_voltages = bool(self.outputs.derived or count)
        self._kept_unknowns: Ints = np.arange(size + count if self.needs_all_voltages else 0)
        if self.discrete is not None and not self.needs_all_voltages:
            self._kept_unknowns = self.discrete.watched_nodes(self.system.network.elements.node)

    def outcome(self, tables: Tables, point: OperatingPoint, state: State) -> Outcome:
        return self.job.kind.outcome(self.conversion, tables, self.system, point, state)

    def block_solver(self) -> BlockSolver | None:
        """None if the kernel cannot take this network."""
        with self._lock:
            return self._prepared

    @lazy
    def _prepared(self) -> BlockSolver | None:
        positions = None if self.discrete is None else self.discrete.start
        return prepared_solver(self.conversion, self._tables, self.feed, self.job.sample, self._sampled, positions)

    @lazy
    def _sequence(self) -> SequenceSolver:
        assert self._prepared is not None and self.discrete is not None
        weights = None if self.outputs.direct is None else self.outputs.direct[1]
        return SequenceSolver(self._prepared, self.discrete, weights, self._kept_unknowns)

    def solve(
        self, block: Block, into: Rows, in_blocks: bool, is_cancelled: Callable[[], bool], start: Floats | None = None
    ) -> Floats | None:
        """With discrete controls, the rows follow on from the state `start`, and the last row's state is returned."""
        count, direct = len(into.converged), self.outputs.direct
        solved = np.zeros((count, len(self._kept_unknowns)), np.complex128)
        solver = self.block_solver() if in_blocks and block and self.job.algorithm in BLOCK_ALGORITHMS else None
        alone: dict[int, tuple[bool, int]] = {}

        def solve_alone(row: int, before: Floats | None = None) -> Any:
            if is_cancelled():
                raise CancelledError
            solution, after = self.solve_one(rows_of(block, row), before)
            alone[row] = solution.converged, sum(attempt.iterations for attempt in solution.attempts)
            solved[row] = np.concatenate(solution.state)[self._kept_unknowns]
            if direct is not None:
                into.values[direct[0]][row] = direct[1] @ np.abs(solution.state.v)
            return after if solution.converged else before

        states = None
        if start is not None:
            states = self._solve_in_sequence(solver, block, into, solved, start, solve_alone)
        else:
            into.iterations[:] = 0 if solver is None else self._solve_blocks(solver, block, into, solved)
            for row in np.flatnonzero(into.iterations == 0).tolist():
                solve_alone(row)
        into.converged[:] = True
        for row, status in alone.items():
            into.converged[row], into.iterations[row] = status
        if self.outputs.derived:
            tables = self.feed.tables(block)
            outcome = self.outcome(tables, self.conversion.operating_point(tables), as_state(self.system, solved))
            outcome.positions = states
            self.outputs.write_derived(outcome, into)
        for values in into.values.values() if alone else ():
            values[~into.converged] = np.nan
        return None if states is None else states[-1]

    def solve_one(self, row: Block, positions: Floats | None) -> tuple[Solution, Floats | None]:
        tables, job = self.feed.tables(row), self.job
        with naming_elements(self.conversion, self._tables):
            point = self.conversion.operating_point(tables)
            return solve_point(self.conversion, tables, point, job.algorithm, job.options, positions)

    def _solve_blocks(self, solver: BlockSolver, block: Block, into: Rows, solved: Complexes) -> Ints:
        arrays, direct, settings = self.feed.arrays(block), self.outputs.direct, self.job.options.settings

        def solve_rows(solver: BlockSolver, rows: Ints, phasors: Complexes) -> Ints:
            magnitudes = None if direct is None else (solver.magnitudes(direct[1]), into.values[direct[0]])
            return solver.solve(arrays, rows, settings, magnitudes, (solver.phasors(self._kept_unknowns), phasors))

        iterations = solve_rows(solver, np.arange(len(solved)), solved)
        if len(self.system.network.controls):
            apply_limits(solver, self.feed.point(block).targets, settings.tolerance, solved, iterations, solve_rows)
        return iterations

    def _solve_in_sequence(
        self,
        solver: BlockSolver | None,
        block: Block,
        into: Rows,
        solved: Complexes,
        start: Floats,
        solve_alone: Callable[..., Floats],
    ) -> Floats:
        # A PV node may reach a limit in any round of the controls, so such networks go row by row.
        if solver is None or self._sampled.targets.is_pv.any():
            return np.array(
                list(accumulate(range(len(solved)), lambda state, row: solve_alone(row, state), initial=start))[1:]
            )
        magnitudes = np.zeros((0, 0)) if self.outputs.direct is None else into.values[self.outputs.direct[0]]
        arguments = self.feed.arrays(block), self.job.options.settings, start, magnitudes, solved, solve_alone
        states, into.iterations[:] = self._sequence.solve(*arguments)
        return states
