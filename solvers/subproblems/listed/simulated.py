"""Subproblems of a simulator. Solves scan the calls made so far, and `explore` makes more."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from solvers.checks import Array
from solvers.errors import InfeasibleError, PrefnetError
from solvers.problem import Problem
from solvers.simulation import proposals
from solvers.simulation.evaluated import Evaluated
from solvers.simulation.ledger import Ledger
from solvers.simulation.running import Runner, runner
from solvers.statements.simulator import Call, Simulator, failed
from solvers.subproblems import watch
from solvers.subproblems.base import OPENING, Guide, Listing
from solvers.subproblems.listed.table import ListedSubproblems

_BATCHES = 75  # in a whole budget, unless that would leave workers idle
_UNGUIDED = 0.1  # the share of calls that still go all over the front, in case the guide errs
_HOPELESS = 30  # failures in a row, after which the rest of the budget is spared
_UNLIKELY = 1e-5  # unless the rate of failures so far gives such a run more than this chance
_MOST_FOR_LIMITS = 0.8  # of the budget; the rest is kept for what the answers show
_FEW = 7  # solutions, with fewer of which a study would have little to ask


class SimulatedSubproblems(ListedSubproblems):
    spends_calls = True

    def __init__(self, problem: Problem, simulator: Simulator, ledger: Ledger) -> None:
        super().__init__(problem)
        self.simulator, self.ledger = simulator, ledger
        simulator.region.check_bounds(problem.variables)
        self._take_stock()

    def _take_stock(self) -> None:
        size = len(self.problem.variables)
        known = self.evaluated = Evaluated(self.ledger.calls, size, self.problem.signs, self.limits)
        self.scan(Listing(known.z[known.front], known.x[known.front]))

    def estimated_ends(self) -> tuple[Array, Array] | None:
        is_whole = self.simulator.is_exhaustible and not len(self.evaluated.failed)
        is_whole &= len(self.evaluated.x) == self.simulator.region.grid_size
        return None if is_whole else self.evaluated.ends

    def broken(self, x: Array) -> str | None:
        known = self.evaluated
        is_feasible = (known.g[(known.x == x).all(axis=1)] <= 0).all(axis=1).any()
        return None if is_feasible else "the simulator has been called there, and allows it"

    def check_feasible(self) -> None:
        share = OPENING
        self.explore(share)
        while len(self.evaluated.front) < _FEW and share < 1:
            self.explore(share := share + 0.1)
        if not len(self.evaluated.x):
            advice = "Mend it, and go on with a larger budget or start a new study."
            raise failed(self.ledger.calls, advice=advice)
        if not len(self.evaluated.front):
            known = self.evaluated
            nearest = known.g[known.excess(known.z, known.g).argmin()]
            raise InfeasibleError(
                f"None of {len(self.ledger.calls):,} calls of the simulator met all constraints. "
                f"The nearest missed constraint {nearest.argmax() + 1} by {nearest.max():.3g}."
            )

    def seek(self, limits: Array) -> None:
        share = OPENING
        self.limit_to(limits)
        while not len(self.listing.z) and share < _MOST_FOR_LIMITS:
            self.explore(share := share + 0.05)
        self.limit_to(np.full(self.count, -np.inf))
        self._take_stock()

    def explore(self, share: float, guides: Sequence[Guide] = ()) -> None:
        simulator, ledger, watcher = self.simulator, self.ledger, watch.current()
        share = ledger.shared_pace() if ledger.shared_pace else share
        wanted = int(
            min(max(2, round(min(share, 1) * simulator.budget)), simulator.region.grid_size)
        )
        if simulator.is_exhaustible:
            wanted = int(simulator.region.grid_size)
        if len(ledger.calls) >= wanted and not ledger.unfinished:
            return
        if not ledger.calls:
            ledger.write(0, list({c.x.tobytes(): c for c in simulator.probes}.values()))
        with runner(simulator.model, simulator.workers) as run:
            while True:
                self._finish_calls(run, wanted)
                self._take_stock()
                if len(ledger.calls) >= wanted or (
                    watcher.is_hurried and len(self.evaluated.front) > 1
                ):
                    return
                ledger.plan(self._next(wanted - len(ledger.calls), guides))

    def _finish_calls(self, run: Runner, wanted: int) -> None:
        ledger, finished = self.ledger, self.simulator.finished
        waiting = {place: ledger.calls[place].x for place in ledger.unfinished}
        done = len(ledger.calls) - len(waiting)
        for place, x in list(waiting.items()):
            if (earlier := finished.get(x.tobytes())) and not earlier.error:
                ledger.write(place, [earlier])
                del waiting[place]
        watch.current().begin("Running the simulator", done, wanted)
        for done, (place, call) in enumerate(run(waiting), len(ledger.calls) - len(waiting) + 1):
            self._check(call)
            ledger.write(place, [call])
            finished[call.x.tobytes()] = call
            watch.current().begin("Running the simulator", min(done, wanted - 1), wanted)
            watch.current().calls += 1
            self._stop_if_broken()

    def _stop_if_broken(self) -> None:
        """As when a licence has run out. After a resume, it tries as many again."""
        run = self.ledger.failing
        if not run or len(run) % _HOPELESS:
            return
        finished = [call for call in self.ledger.calls if call.is_finished]
        earlier = [bool(call.error) for call in finished[: -len(run)]]
        if not earlier or np.mean(earlier) ** len(run) < _UNLIKELY:
            advice = "Mend it, and then go on: the rest of the budget is kept."
            raise failed(run, "The last" if earlier else "All", advice)

    def _check(self, call: Call) -> None:
        """Values of the wrong length are a fault of the program, and not of the point."""
        if call.z is None or call.g is None:
            return
        if len(call.z) != self.count:
            raise PrefnetError(
                f"The simulator returned {len(call.z)} objective values, and not {self.count}."
            )
        first = next((other.g for other in self.ledger.calls if other.g is not None), call.g)
        if len(call.g) != len(first):
            raise PrefnetError(
                f"The simulator's constraints gave {len(call.g)} values, and before {len(first)}."
            )

    def _next(self, most: int, guides: Sequence[Guide]) -> Array:
        """Up to `most` points (j, n) at which it has not been called."""
        simulator, known, rng = self.simulator, self.evaluated, self.ledger.generator()
        region, size = simulator.region, len(self.problem.variables)
        design = max(2 * size + 2, simulator.budget // 20, 10)
        if simulator.is_exhaustible:
            points = rng.permutation(region.grid())  # in order, a failing corner would come first
        elif len(self.ledger.calls) < design or len(known.x) < 3:
            count = design - len(self.ledger.calls) % design
            points = region.at(qmc.LatinHypercube(size, rng=rng).random(min(count, most)))
        else:
            workers = simulator.workers if isinstance(simulator.workers, int) else 1
            count = min(most, max(simulator.budget // _BATCHES, workers, 4))
            merits = proposals.spread_merits(known, count, rng)
            for i in np.flatnonzero(rng.random(count) > _UNGUIDED) if guides else ():
                guide = guides[int(rng.integers(len(guides)))]
                merits[i] = lambda z, guide=guide: guide(self.normalize(z))  # type: ignore[misc]
            points = proposals.proposed(known, region, merits, rng)
        taken = {call.x.tobytes() for call in self.ledger.calls}
        new = {x.tobytes(): x for x in points if x.tobytes() not in taken}
        while not new:  # only on a grid that is nearly used up
            x = region.at(rng.random(size))
            new = {} if x.tobytes() in taken else {x.tobytes(): x}
        return np.array(list(new.values())[:most])
