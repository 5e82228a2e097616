"""Single options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from prefnet.methods import NAMES
from solvers.formats import READERS

OUT = ("--out", "--output", "-o")


def _any_of(*names: str) -> str:
    return f"{', '.join(names[:-1])} or {names[-1]}"


def for_tables(text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="Tables")


ProblemFile = Annotated[
    str,
    Argument(
        help=f"A {_any_of(*READERS)} problem, a table, model.py:NAME, "
        "or an Optuna .db file or storage URL."
    ),
]
StudyFile = Annotated[Path, Argument(help="A saved study.")]
Method = Annotated[str, Option(help=f"{_any_of(*NAMES)}.")]
Seed = Annotated[int, Option(help="The same seed and answers give the same results.")]
Simulate = Annotated[
    str | None,
    Option(
        metavar="VALUE",
        help="Let a simulated person answer: l1, l2, l4, linf, cut-off, either-or, …",
    ),
]
Habits = Annotated[
    str | None,
    Option(help='How they answer: "typical", "human", or for example "rounding=5,slips=0.05".'),
]
Limit = Annotated[
    list[str] | None,
    Option(metavar='"NAME<=VALUE"', help="The worst value to allow in an objective."),
]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="The longest that one solve may take.")
]
Logdir = Annotated[Path | None, Option(help="Write TensorBoard events here.")]
Workers = Annotated[int | None, Option(min=1, help="Local processes; by default one a core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Device = Annotated[str, Option(help="A torch device.")]
Label = Annotated[str | None, for_tables("The column that names each row.")]
Group = Annotated[str | None, for_tables("The column that names the person.")]
Solver = Annotated[str | None, Option(help="An installed cvxpy solver, such as GUROBI.")]
Again = Annotated[
    str | None,
    Option("--problem", metavar="model.py:NAME", help="The study's problem, in Python or Optuna."),
]
Architecture = Annotated[
    str | None, Option(help="module:function, if the model's architecture is your own.")
]
