"""Your own rule for what to ask next: an upper confidence bound."""

import prefnet
from prefnet import benchmark


def optimism(values, reached):
    """Scores (n,) for n candidates, from each member's `values` (members, n) of them.

    `reached` (members,) is each member's best value among the solutions shown or already picked.
    """
    gains = values - reached[:, None]
    return gains.mean(axis=0) + 2 * gains.std(axis=0)


problem = benchmark.random_problem(4, 6, 10, seed=1)
value = benchmark.value_function("l2", problem, weights=[6, 1, 1, 2])
person = prefnet.SimulatedDM(value, noise=0.02, habits="human")

result = prefnet.solve(problem, person, rounds=4, acquisition=optimism)
quality = benchmark.Quality(problem, value)(result.z)
print(result)
print(f"Quality: {quality:.1f}")
