"""Your own method: look around the person's favourite, more closely in each round."""

from dataclasses import dataclass

import prefnet
from prefnet import benchmark


@dataclass(frozen=True, kw_only=True)
class Zoom(prefnet.RoundMethod):
    feedback: str = "choice"
    shrink: float = 0.55  # each field is an option

    def propose(self, context, state, count):
        k, favourite = len(context.problem.objectives), context.history.favourite
        centre = 0.5 if favourite is None else context.points([favourite])[0]
        state["radius"] = state.get("radius", 1.0) * self.shrink  # saved with the study
        # Points are 0 at each objective's worst value and 1 at its best.
        targets = centre + state["radius"] * context.rng.normal(size=(count, k))
        return [context.subproblems.project(target) for target in targets]


problem = benchmark.random_problem(4, 6, 10, seed=1)
value = benchmark.value_function("l2", problem, weights=[6, 1, 1, 2])

result = prefnet.solve(problem, prefnet.SimulatedDM(value), method=Zoom(rounds=6))
quality = benchmark.Quality(problem, value)(result.z)
print(result)
print(f"Quality: {quality:.1f}")
