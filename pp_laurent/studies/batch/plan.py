"""Solving scenarios of one network: in blocks where SAM settles them, and one by one where it does not."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_laurent.convert.cache import converted
from pp_laurent.convert.options import Options
from pp_laurent.convert.tables import Tables
from pp_laurent.model.arrays import Complexes, Floats, Ints
from pp_laurent.model.network import OperatingPoint
from pp_laurent.results.kinds import ModelKind
from pp_laurent.results.outcome import Outcome, lazy
from pp_laurent.run import naming_elements
from pp_laurent.solvers.blocks.inputs import scenario, typical
from pp_laurent.solvers.blocks.solver import BlockSolver
from pp_laurent.solvers.contract import Settings, Solution, State
from pp_laurent.solvers.driver import iterate
from pp_laurent.solvers.ds import DS
from pp_laurent.solvers.jacobian import Jacobian
from pp_laurent.solvers.problem import Problem
from pp_laurent.solvers.sam import SAM
from pp_laurent.solvers.solve import solve
from pp_laurent.studies.batch.feeds import feed_for
from pp_laurent.studies.batch.outputs import Outputs, Rows
from pp_laurent.studies.batch.profiles import Block, Target

BLOCK_ALGORITHMS = ("auto", "sam")
FEWEST_FOR_BLOCKS = 8
_ROUGH = Settings(tolerance=1e-3, max_iteration=12)
_TRUSTED_ERROR_PU = 1e-7
_MOST_LIMIT_ROUNDS = 8
_MOST_LIMIT_STATES = 64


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


def rows_of(block: Block, rows: int | slice | Ints) -> Block:
    return {key: values[rows] for key, values in block.items()}


class Plan:
    def __init__(self, net: pandapowerNet, job: Job) -> None:
        self.job = job
        self.conversion = converted(net, job.kind.convert, job.options.model)
        self.feed = feed_for(net, self.conversion, job.set_points)
        self._tables = Tables(net)
        self._by_limits: dict[bytes, BlockSolver] = {}
        self._lock = threading.Lock()
        with naming_elements(self.conversion, self._tables):
            self.system = self.conversion.system
        size, count = self.system.size, len(self.system.network.controls)
        self.unknowns = np.arange(size + count)
        blank = State(np.zeros(size, np.complex128), np.zeros(count))
        empty = {name: net[name].columns for name in job.kind.result_tables if name in net}
        self._sampled = self.feed.point(job.sample)
        self.outputs = Outputs(job.outputs, self.outcome(self._tables, self._sampled, blank), empty)

    def outcome(self, tables: Tables, point: OperatingPoint, state: State) -> Outcome:
        return self.job.kind.outcome(self.conversion, tables, self.system, point, state)

    def block_solver(self) -> BlockSolver | None:
        """None if the kernel cannot take this network."""
        with self._lock:
            return self._prepared

    @lazy
    def _prepared(self) -> BlockSolver | None:
        if self._sampled.injection is not None and self._sampled.injection.ndim > 1:
            return None
        self._inputs, point = self.feed.inputs(self._sampled), typical(self._sampled)
        for factor in (1.0, 0.5, 0.1):
            problem = Problem(self.system, replace(point, power=point.power * factor))
            start = problem.start(self.conversion.start_guess(self._tables, problem, Options()))
            rough = iterate(DS if len(problem.controls) else SAM, problem, start, _ROUGH)
            if rough.converged:
                self._reference = rough.state
                solver = BlockSolver(problem, rough.state, self._inputs)
                return solver if self._is_accurate(solver) else None
        return None

    def _is_accurate(self, solver: BlockSolver) -> bool:
        """The kernel's pivots are fixed and its solves are not refined, so try it against a Newton step first."""
        sample = self.job.sample
        rows = np.arange(min(len(next(iter(sample.values()))), FEWEST_FOR_BLOCKS))
        solved = np.empty((len(rows), len(self.unknowns)), np.complex128)
        done = solver.solve(self.feed.arrays(sample), rows, Settings(), phasors=(solver.phasors(self.unknowns), solved))
        if not done.any():
            return False
        row = int(np.argmax(np.where(done > 0, np.abs(solved - solver.base).max(axis=1), -1)))
        problem, state = Problem(self.system, scenario(self._sampled, row)), self._state(solved[row])
        jacobian = Jacobian(problem, state)
        return bool(
            np.abs(jacobian.solve(problem.residual(state), jacobian.control_residual).v).max() < _TRUSTED_ERROR_PU
        )

    def _state(self, solved: Complexes) -> State:
        return State(solved[..., : self.system.size], np.ascontiguousarray(solved[..., self.system.size :].real))

    def solve(self, block: Block, into: Rows, in_blocks: bool, is_cancelled: Callable[[], bool]) -> None:
        count, direct = len(into.converged), self.outputs.direct
        needs_all = bool(self.outputs.derived) or len(self.unknowns) > self.system.size
        solved = np.zeros((count if needs_all else 0, len(self.unknowns)), np.complex128)
        solver = self.block_solver() if in_blocks and block and self.job.algorithm in BLOCK_ALGORITHMS else None
        into.iterations[:] = 0
        if solver is not None:
            arrays, everything = self.feed.arrays(block), np.arange(count)
            into.iterations[:] = self._solve_blocks(solver, arrays, everything, into, solved if needs_all else None)
            if len(self.unknowns) > self.system.size:
                self._apply_limits(block, arrays, into, solved)
        into.converged[:] = into.iterations > 0
        solution = None
        for row in np.flatnonzero(~into.converged).tolist():
            if is_cancelled():
                raise CancelledError
            if block or solution is None:  # without set-points, all rows are the same scenario
                solution = self.solve_one(rows_of(block, row))
            into.converged[row] = solution.converged
            into.iterations[row] = sum(attempt.iterations for attempt in solution.attempts)
            if needs_all:
                solved[row] = np.concatenate(solution.state)
            if direct is not None:
                into.values[direct[0]][row] = direct[1] @ np.abs(solution.state.v)
        if self.outputs.derived:
            tables = self.feed.tables(block)
            self.outputs.write_derived(
                self.outcome(tables, self.conversion.operating_point(tables), self._state(solved)), into
            )
        if solution is not None:
            for values in into.values.values():
                values[~into.converged] = np.nan

    def solve_one(self, row: Block) -> Solution:
        tables, options = self.feed.tables(row), self.job.options
        with naming_elements(self.conversion, self._tables):
            problem = Problem(self.system, self.conversion.operating_point(tables))
            start = problem.start(self.conversion.start_guess(tables, problem, options))
            return solve(problem, self.job.algorithm, options.settings, start)

    def _solve_blocks(
        self, solver: BlockSolver, arrays: list[Floats], rows: Ints, into: Rows, solved: Complexes | None
    ) -> Ints:
        direct = self.outputs.direct
        magnitudes = None if direct is None else (solver.magnitudes(direct[1]), into.values[direct[0]])
        phasors = None if solved is None else (solver.phasors(self.unknowns), solved)
        return solver.solve(arrays, rows, self.job.options.settings, magnitudes, phasors)

    def _apply_limits(self, block: Block, arrays: list[Floats], into: Rows, solved: Complexes) -> None:
        """Solve again, grouped by which PV nodes are at which limit, as `solvers.solve` does for one scenario."""
        network, targets = self.system.network, self.feed.point(block).targets
        at_limit = np.zeros((len(solved), len(network.controls)), np.int64)
        for attempt in range(_MOST_LIMIT_ROUNDS + 1):
            state = self._state(solved)
            free, wanted = targets.is_pv & (at_limit == 0), at_limit.copy()
            if not network.controls.limits_latch:
                v_set = np.broadcast_to(targets.v_set, at_limit.shape)
                for row in np.flatnonzero(at_limit.any(axis=1)):
                    m, _ = network.controls.measured(network.ports.across(state.v[row]))
                    wanted[row, at_limit[row] * (m - v_set[row]) > self.job.options.settings.tolerance] = 0
            wanted[free & (state.x > targets.x_max)], wanted[free & (state.x < targets.x_min)] = 1, -1
            changed = np.flatnonzero((wanted != at_limit).any(axis=1) & (into.iterations > 0))
            if not len(changed):
                return
            at_limit = wanted
            states, group = np.unique(at_limit[changed], axis=0, return_inverse=True)
            for number, limits in enumerate(states):
                rows = changed[group.ravel() == number]
                if len(rows) < 2 or attempt == _MOST_LIMIT_ROUNDS:
                    into.iterations[rows] = 0
                    continue
                part = np.empty((len(rows), solved.shape[1]), np.complex128)
                taken = self._solve_blocks(self._solver_at(limits), arrays, rows, into, part)
                solved[rows], into.iterations[rows] = part, np.where(taken > 0, into.iterations[rows] + taken, 0)

    def _solver_at(self, limits: Ints) -> BlockSolver:
        solver = self._by_limits.get(limits.tobytes())
        if solver is None:
            assert self._prepared is not None
            solver = BlockSolver(self._prepared.problem.with_limits(limits), self._reference, self._inputs)
            if len(self._by_limits) < _MOST_LIMIT_STATES:
                self._by_limits[limits.tobytes()] = solver
        return solver
