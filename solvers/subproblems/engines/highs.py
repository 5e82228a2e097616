"""The calls to HiGHS, for a program that is already a matrix."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from solvers.checks import Array
from solvers.statements.region import Region
from solvers.subproblems import watch
from solvers.subproblems.status import Status

_OPTIONS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e20,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "mip_improving_solution_save": True,
}
# On models that a person can wait for, these take most of the time and rarely change the answer.
LIGHT = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}
_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "infeasible or unbounded",
    "kTimeLimit": "cut short",
    "kSolutionLimit": "unproved",
    "kInterrupt": "unproved",
}
_FEASIBLE = 2  # kSolutionStatusFeasible


class HighsResult(NamedTuple):
    status: Status
    x: Array | None = None
    cause: str = ""  # of a failure
    gap: float = 0.0  # by how much the optimum may be better
    others: Sequence[Array] = ()  # the solutions met on the way
    duals: Array | None = None  # of the rows, without integers
    reduced_costs: Array | None = None


def maximize(
    costs: Array, region: Region, start: Array | None = None, **options: Any
) -> HighsResult:
    """What HiGHS says of `costs` (n,) over `region`. Nothing carries over from earlier solves."""
    highs, has_integers = _loaded(costs, region, options), region.integer.any()
    if highs is None:
        return HighsResult("failed", cause="it cannot hold the model's numbers")
    if has_integers and start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    with _reporting(watch.current(), highs) if has_integers else contextlib.nullcontext():
        highs.run()
    reported, info = highs.getModelStatus(), highs.getInfo()
    status = _STATUSES.get(reported.name, "failed")
    is_early = status in ("cut short", "unproved")
    if status != "optimal" and not (is_early and info.primal_solution_status == _FEASIBLE):
        cause = f"its status is {highs.modelStatusToString(reported).lower()}"
        return HighsResult(status, cause=cause)
    solution = highs.getSolution()
    x = np.array(solution.col_value)
    if not has_integers:
        duals = np.array(solution.row_dual)
        return HighsResult(status, x, duals=duals, reduced_costs=np.array(solution.col_dual))
    others = [np.array(saved.col_value) for saved in highs.getSavedMipSolutions()]
    gap = abs(info.mip_dual_bound - costs @ x) if is_early else 0.0
    return HighsResult(status, x, gap=gap, others=others)


def _loaded(costs: Array, region: Region, options: dict[str, Any]) -> Any:
    highs, matrix = highspy.Highs(), region.matrix
    for name, value in (_OPTIONS | options).items():
        highs.setOptionValue(name, value)
    loaded = highs.passModel(
        *(len(costs), matrix.shape[0], matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMaximize), 0.0),
        *(costs, region.lower, region.upper, region.row_lower, region.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        region.integer.astype(np.int32),
    )
    return None if loaded == highspy.HighsStatus.kError else highs


class WarmSolver:
    """A linear program in which only the costs and bounds of the last `count` variables change."""

    def __init__(self, region: Region, count: int) -> None:
        size = len(region.lower)
        self._highs = _loaded(np.zeros(size), region, {"presolve": "off"})
        self._columns = np.arange(size - count, size, dtype=np.int32)

    def maximize(
        self, costs: Array, lower: Array, upper: Array, seconds: float | None
    ) -> HighsResult:
        highs, columns = self._highs, self._columns
        if highs is None:
            return HighsResult("failed", cause="it cannot hold the model's numbers")
        if seconds is not None:  # HiGHS counts the time of all its solves
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.changeColsCost(len(columns), columns, costs)
        highs.changeColsBounds(len(columns), columns, lower, upper)
        highs.run()
        status = _STATUSES.get(highs.getModelStatus().name, "failed")
        if status == "optimal":
            return HighsResult(status, np.array(highs.getSolution().col_value))
        if status != "infeasible":
            highs.clearSolver()
        return HighsResult(status, cause="a relaxation had no optimum")


@contextlib.contextmanager
def _reporting(watcher: watch.Watch, highs: Any) -> Iterator[None]:
    """HiGHS calls back now and then, which also gives Python its chance to notice Ctrl-C.

    HiGHS swallows what a callback raises, so the interrupt is held back until it has stopped.
    """
    held: list[KeyboardInterrupt] = []
    usual = signal.getsignal(signal.SIGINT)

    def on_ctrl_c(number: int, frame: Any) -> None:
        try:
            assert callable(usual)
            usual(number, frame)
        except KeyboardInterrupt as interrupt:
            held.append(interrupt)

    def report(event: Any) -> None:
        has_solution = abs(event.data_out.mip_primal_bound) < 1e30
        gap = event.data_out.mip_gap
        watcher.gap = gap if has_solution and gap < 1 else None
        if held or (watcher.is_hurried and has_solution):
            event.interrupt()

    watcher.solves, watcher.gap = watcher.solves + 1, None
    highs.cbMipInterrupt.subscribe(report)
    is_ours = callable(usual) and threading.current_thread() is threading.main_thread()
    if is_ours:
        signal.signal(signal.SIGINT, on_ctrl_c)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, usual)
    if held:
        raise held[0]
