"""One power flow, from a net to its result tables."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pandapower.auxiliary import LoadflowNotConverged, pandapowerNet
from pandapower.run import runpp as pandapower_runpp

from pp_laurent.convert.cache import converted
from pp_laurent.convert.conversion import Conversion
from pp_laurent.convert.options import Options, read_options, with_user_options
from pp_laurent.convert.tables import Tables
from pp_laurent.errors import InvalidNetError, NotConvergedError, UnsupportedError
from pp_laurent.report import Report
from pp_laurent.results.frames import clear_results, write_results
from pp_laurent.results.kinds import BALANCED, ModelKind, kind_of
from pp_laurent.solvers.contract import Attempt, MethodRefusal, SingularNetwork, Solution
from pp_laurent.solvers.problem import Problem
from pp_laurent.solvers.registry import METHODS, STRATEGIES
from pp_laurent.solvers.solve import solve

PANDAPOWER_ALGORITHMS = ("nr", "iwamoto_nr", "bfsw", "gs", "fdbx", "fdxb", "helm")


def runpp(net: pandapowerNet, algorithm: str = "auto", controls: bool = True, **pandapower_options: Any) -> Report:
    """Solve the power flow of `net` and fill its result tables, as `pandapower.runpp` does.

    Args:
        net: A pandapower net, or one from `dss_import.from_dss`. Its input tables are never changed.
        algorithm: "auto", one of our methods, which then runs alone, or one of pandapower's.
        controls: Whether imported regulators and capacitor controls act.
        **pandapower_options: The options of `pandapower.runpp`, with the same meaning.

    Raises:
        InvalidNetError: The data is wrong or incomplete.
        UnsupportedError: A named method does not model part of the net.
        NotConvergedError: No solution was found. It is a `pandapower.LoadflowNotConverged`.
    """
    given = with_user_options(net.get("user_pf_options"), {"algorithm": algorithm, **pandapower_options})
    if given.get("run_control") and net.controller.in_service.any():
        return _run_with_controllers(net, controls, given)
    return _run_once(net, controls, given)


# `run_timeseries` takes any function named "runpp" for pandapower's own, and reads its internals instead of the tables.
runpp.__name__ = "pp_laurent.runpp"


def _run_once(net: pandapowerNet, controls: bool, given: dict[str, Any]) -> Report:
    algorithm, kind = given["algorithm"], kind_of(net)
    try:
        if algorithm in PANDAPOWER_ALGORITHMS:
            return _run_pandapower(net, given, [])
        check_algorithm(algorithm)
        options = read_options(given)
        try:
            conversion = converted(net, kind.convert, options.model)
        except UnsupportedError as error:
            if kind is not BALANCED:
                raise
            if algorithm != "auto":
                raise UnsupportedError(f"{error} by '{algorithm}'. Use algorithm='auto' or 'nr'.") from None
            return _run_pandapower(net, given | {"algorithm": "nr"}, [f"Handed to pandapower: {error}."])
        return _run(net, kind, conversion, algorithm, options)
    except BaseException:
        net["converged"] = False
        clear_results(net, kind.result_tables)
        raise


def check_algorithm(algorithm: str) -> None:
    if algorithm not in STRATEGIES:
        raise ValueError(
            f"Unknown algorithm {algorithm!r}. Known: {', '.join(STRATEGIES)}; "
            f"and in runpp, pandapower's {', '.join(PANDAPOWER_ALGORITHMS)}"
        )


def _run(net: pandapowerNet, kind: ModelKind, conversion: Conversion, algorithm: str, options: Options) -> Report:
    tables = Tables(net)
    with np.errstate(all="ignore"), naming_elements(conversion, tables):
        problem = Problem(conversion.system, conversion.operating_point(tables))
        start = problem.start(conversion.start_guess(tables, problem, options))
        solution = solve(problem, algorithm, options.settings, start)
        report = _report(conversion, tables, solution)
        if not solution.converged:
            raise NotConvergedError(_failure(conversion, tables, solution), report)
        outcome = kind.outcome(conversion, tables, solution.problem.system, solution.problem.point, solution.state)
        write_results(net, outcome, kind.result_tables)
    net["converged"], net["OPF_converged"] = True, False
    net.pop("res_cost", None)
    return report


@contextmanager
def naming_elements(conversion: Conversion, tables: Tables) -> Iterator[None]:
    """Turn the solvers' errors, which know only node and port numbers, into errors that name elements."""
    try:
        yield
    except SingularNetwork as error:
        raise InvalidNetError(
            f"The network is singular: nothing determines the voltage at {conversion.node_name(tables, error.node)}. "
            "Look for impedances that cancel, or a part with no path to ground."
        ) from None
    except MethodRefusal as error:
        names = [conversion.node_name(tables, node) for node in error.nodes]
        names += [conversion.port_name(tables, port) for port in error.ports]
        raise UnsupportedError(f"{error}{': ' if names else ''}{', '.join(dict.fromkeys(names))}") from None


def _report(conversion: Conversion, tables: Tables, solution: Solution) -> Report:
    report = Report(solution.attempts, METHODS[solution.attempts[-1].algorithm].approximate)
    if report.approximate:
        report.notes.append("This is an approximation: one linearised step, which need not meet tolerance_mva.")
    for name in dict.fromkeys(conversion.port_name(tables, port) for port in solution.settled_ports):
        report.notes.append(f"{name} sits on a jump of its model, and was settled on the law of its normal band.")
    return report


def _failure(conversion: Conversion, tables: Tables, solution: Solution) -> str:
    problem, last = solution.problem, solution.attempts[-1]
    mismatch = np.nan_to_num(problem.node_mismatch(solution.state.v, problem.residual(solution.state)))
    worst = int(np.argmax(mismatch))
    advice = "Try algorithm='auto'." if len(solution.attempts) == 1 else "The load may be beyond voltage collapse."
    return (
        f"Power flow '{last.algorithm}' did not converge in {last.iterations} iterations: {last.reason}. At best, the "
        f"largest mismatch was {mismatch[worst]:.3g} MVA, at {conversion.node_name(tables, worst)}. {advice}"
    )


def _run_pandapower(net: pandapowerNet, given: dict[str, Any], notes: list[str]) -> Report:
    attempt = Attempt(given["algorithm"])
    try:
        pandapower_runpp(net, **given)
    except LoadflowNotConverged as error:
        attempt.reason = str(error)
        raise NotConvergedError(" ".join([*notes, str(error)]), Report([attempt], notes=notes)) from error
    attempt.converged, attempt.history = True, [math.nan] * int(net["_ppc"].get("iterations") or 0)
    return Report([attempt], notes=notes)


def _run_with_controllers(net: pandapowerNet, controls: bool, given: dict[str, Any]) -> Report:
    from pandapower.control import run_control

    reports = []

    def run(net: pandapowerNet, **_: Any) -> None:
        reports.append(_run_once(net, controls, given | {"run_control": False}))

    loop_options = {
        name: given[name] for name in ("max_iter", "continue_on_divergence", "check_each_level") if name in given
    }
    run_control(net, run=run, **loop_options)
    if not reports:
        run(net)
    return reports[-1]
