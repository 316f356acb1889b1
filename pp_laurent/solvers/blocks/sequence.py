"""Rows as consecutive steps, with taps and capacitors that carry over."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pp_laurent.kernels.block_sequence import FINISHED, UNSETTLED, run_until_moved
from pp_laurent.kernels.discrete import clear_queue, write_admittance
from pp_laurent.kernels.lanes import LANES
from pp_laurent.model.arrays import Complexes, Floats, Ints
from pp_laurent.model.discrete import DiscreteControls
from pp_laurent.solvers.blocks.solver import NO_READOUT, BlockSolver, address_table, iteration_limit
from pp_laurent.solvers.contract import Settings

_KEPT_BYTES = 1 << 27


class SequenceSolver:
    """`unknowns` are the phasors to give out, and must include the watched nodes. For one thread at a time."""

    def __init__(
        self, solver: BlockSolver, controls: DiscreteControls, weights: csr_array | None, unknowns: Ints
    ) -> None:
        self._solver, self._controls, self._weights, self._unknowns = solver, controls, weights, unknowns
        self._elements = solver.problem.system.network.elements
        watched = controls.watched_nodes(self._elements.node)
        self._watched = np.column_stack([np.searchsorted(unknowns, watched), watched])
        self._kept: OrderedDict[bytes, tuple[Any, ...]] = OrderedDict()
        size = (
            solver.program.move_matrix.nbytes + 2 * solver.program.port_values.nbytes + self._elements.admittance.nbytes
        )
        self._most_kept = max(4, _KEPT_BYTES // (size + 64 * len(solver.base)))

    def _at(self, state: Floats) -> tuple[Any, ...]:
        """The kernel's arguments that depend on the devices' positions. A year comes back to the same ones often."""
        key = state[: len(self._controls.devices)].tobytes()
        if key in self._kept:
            self._kept.move_to_end(key)
            return self._kept[key]
        admittance = self._elements.admittance.copy()
        write_admittance(self._controls, state, admittance)
        solver = self._solver.with_admittance(admittance)
        magnitudes = NO_READOUT if self._weights is None else solver.magnitudes(self._weights)
        arguments = self._kept[key] = (
            solver.program,
            solver.feed,
            magnitudes,
            solver.phasors(self._unknowns),
            admittance,
        )
        if len(self._kept) > self._most_kept:
            self._kept.popitem(last=False)
        return arguments

    def solve(
        self,
        arrays: Sequence[Floats],
        settings: Settings,
        start: Floats,
        magnitudes: Floats,
        solved: Complexes,
        solve_alone: Callable[[int, Floats], Floats],
    ) -> tuple[Floats, Ints]:
        """Returns each row's final state, and its iterations: 0 for a row that went to `solve_alone`.

        `solve_alone` gets a row and the state before it, and gives the state after it.
        """
        state, queue = start.copy(), np.empty((len(self._controls.controls), 4))
        states, counts = np.empty((len(solved), len(start))), np.zeros((len(solved), 2), np.int64)
        v, lanes = np.zeros(self._solver.problem.system.size, np.complex128), np.zeros((2, LANES), np.int64)
        fixed = (
            *(settings.tolerance, iteration_limit(settings), address_table([*arrays, magnitudes, solved])),
            *(self._solver.work(), lanes, self._controls, self._elements.node, self._watched, solved),
            *(v, state, queue, states, counts),
        )
        clear_queue(queue)
        row, reason = 0, -1
        while reason != FINISHED:
            row, reason = run_until_moved(*self._at(state), *fixed, row)  # type: ignore[call-arg]
            if reason == UNSETTLED:
                state[:] = states[row] = solve_alone(row, states[row - 1] if row else start)
                counts[row, 0], row = 0, row + 1
                clear_queue(queue)
        return states, counts[:, 0]
