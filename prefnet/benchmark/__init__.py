"""Test problems, simulated people and the quality measure, for comparing methods."""

from prefnet.benchmark.populations import population
from prefnet.benchmark.problems import paper_example, random_problem
from prefnet.benchmark.quality import Quality
from prefnet.benchmark.trials import Trial, run_trial
from prefnet.benchmark.values import VALUE_FUNCTIONS, value_function

__all__ = [
    "VALUE_FUNCTIONS",
    "Quality",
    "Trial",
    "paper_example",
    "population",
    "random_problem",
    "run_trial",
    "value_function",
]
