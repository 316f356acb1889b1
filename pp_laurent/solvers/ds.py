"""DS, the direct solution (Giraldo, Montoya, Vergara and Milano, 2022, section 4.1), and its single step `linear`.

Each port's current is replaced by its first-order expansion around the latest voltage u₀. For constant power that is
the Laurent expansion 1/conj(u) ≈ 2/conj(u₀) - conj(u)/conj(u₀)². The resulting equations, linear in v and conj(v),
are solved exactly:

    Y·dv + A·(a·du + b·conj(du)) = -residual,    a = ∂i/∂u,  b = ∂i/∂conj(u)

This is Newton's method on the nodal currents, so it converges quadratically. Every iteration factorises again, on
SAM's pattern and in its order: on a lightly loaded feeder SAM is faster.
"""

from collections.abc import Iterator

from pp_laurent.solvers.contract import Method, State, Step
from pp_laurent.solvers.jacobian import Jacobian
from pp_laurent.solvers.problem import Problem


def _steps(problem: Problem, state: State) -> Iterator[Step]:
    residual = problem.residual(state)
    while True:
        jacobian = Jacobian(problem, state)
        move = jacobian.solve(-residual, -jacobian.control_residual)
        previous, state = state, State(state.v + move.v, state.x + move.x)
        residual = problem.residual(state)
        yield problem.step(previous, state, residual)


DS = Method("ds", _steps, max_iteration=40, patience=8)
LINEAR = Method("linear", _steps, max_iteration=1, patience=1, approximate=True)
