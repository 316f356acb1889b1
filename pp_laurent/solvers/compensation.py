"""Voltage controls for methods that have no Jacobian."""

from collections.abc import Callable

import numpy as np

from pp_laurent.model.arrays import Complexes, Floats
from pp_laurent.solvers.contract import State
from pp_laurent.solvers.problem import Problem

_STALE_AFTER_PU = 0.02


class Compensation:
    """Moves the controls' outputs so that their equations hold in the linear network, the other ports' currents fixed.

    `solve` gives the voltage change for currents injected at the nodes. Each control costs one solve to set up.
    """

    def __init__(self, problem: Problem, solve: Callable[[Complexes], Complexes]) -> None:
        self._problem = problem
        self._solve = solve
        port = problem.controls.port
        self._plus, self._minus = problem.ports.plus[port], problem.ports.minus[port]
        self._known: tuple[Complexes, Complexes] | None = None

    def correct(self, state: State) -> State:
        """Raises `LinAlgError` if the outputs cannot move the controlled voltages."""
        if not len(state.x):
            return state
        residual, by_x, gradient = self._problem.control_equations(state)
        slopes = np.diag(by_x)
        np.add.at(slopes, self._problem.controls.owner, (gradient[:, None] * self._member_response(state.v)).real)
        dx = np.linalg.solve(slopes, -residual)
        return State(state.v + self._response(self._problem.member_currents(state.v), dx), state.x + dx)

    def _response(self, member_currents: Complexes, dx: Floats) -> Complexes:
        controls = self._problem.controls
        current = np.zeros(len(self._problem.ports), np.complex128)
        np.add.at(current, controls.port, member_currents * dx[controls.owner])
        return -self._solve(self._problem.system.port_totals(current))

    def _member_response(self, v: Complexes) -> Complexes:
        """∂u/∂x, members by controls. Worked out again only after the members' voltages have moved."""
        u = v[self._plus] - v[self._minus]
        if self._known is None or np.abs(u - self._known[0]).max() > _STALE_AFTER_PU:
            currents = self._problem.member_currents(v)
            responses = (self._response(currents, unit) for unit in np.eye(len(self._problem.controls)))
            self._known = u, np.column_stack([dv[self._plus] - dv[self._minus] for dv in responses])
        return self._known[1]
