"""Options that several commands share."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from solvers.errors import PrefnetError, quote

if TYPE_CHECKING:
    from solvers.problem import Problem

_TABLES = "Tables"
_METHODS = "ensemble, ffann, tchebycheff, acp, aksoy, cones, reduced-gradient or utopian."

ProblemFile = Annotated[
    Path, Argument(help="A .toml, .vlp, .mop, .mps or .lp problem, or a table.")
]
StudyFile = Annotated[Path, Argument(help="A saved study.")]
Method = Annotated[str, Option(help=_METHODS)]
Seed = Annotated[int, Option(help="The same seed and answers give the same study.")]
Feedback = Annotated[str | None, Option(help="ratings, ahp, ranking, choice or pairs.")]
Rounds = Annotated[int | None, Option(help="How many rounds of questions; usually 5.")]
Candidates = Annotated[int | None, Option(help="New solutions in a round; usually 7.")]
Settings = Annotated[
    list[str] | None,
    Option("--option", "-o", metavar="NAME=VALUE", help="An option of the method."),
]
Simulate = Annotated[
    str | None, Option(metavar="VALUE", help="Let a simulated person answer: l1, l2, l4 or linf.")
]
StudyPath = Annotated[Path | None, Option(help="Where to save; by default a new file here.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="The longest that one solve may take.")
]
Logdir = Annotated[Path | None, Option(help="Write TensorBoard events here.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Device = Annotated[str, Option(help="A torch device.")]


def _table_option(text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel=_TABLES)


Maximize = Annotated[
    list[str] | None, _table_option("Columns where more is better.", metavar="A,B")
]
Minimize = Annotated[
    list[str] | None, _table_option("Columns where less is better.", metavar="C,D")
]
Label = Annotated[str | None, _table_option("The column that names each row.")]
Group = Annotated[str | None, _table_option("The column that names the person.")]
SkipBadRows = Annotated[
    bool, _table_option("Leave out rows with a faulty cell.", "--skip-bad-rows")
]
Decimal = Annotated[str | None, _table_option('"." or ",", if the numbers do not show it.')]
Encoding = Annotated[str | None, _table_option("For example cp1250; usually detected.")]
SheetName = Annotated[str | None, _table_option("The sheet of a workbook.")]


def column_list(given: list[str] | None) -> list[str]:
    """Names from repeated or comma-separated options. A name with a comma goes in quotes."""
    import csv

    return [
        n.strip()
        for row in csv.reader(given or [], skipinitialspace=True)
        for n in row
        if n.strip()
    ]


def method_settings(settings: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is TOML where it can be read as such, and else text."""
    parsed = {}
    for setting in settings or []:
        name, separator, text = (part.strip() for part in setting.partition("="))
        name = name.replace("-", "_")
        if not separator or name in ("problem", "method", "seed", "path", "time_limit", "logdir"):
            raise PrefnetError(
                f"--option takes NAME=VALUE for a method's option, not {quote(setting)}."
            )
        try:
            parsed[name] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            parsed[name] = text
    return parsed


def open_problem(
    file: Path,
    maximize: list[str] | None,
    minimize: list[str] | None,
    label: str | None,
    skip_bad_rows: bool,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
) -> Problem:
    from solvers.formats import READERS, load_problem
    from solvers.formats.text import suffix_of
    from solvers.problem import Problem

    if not (maximize or minimize or label):
        return load_problem(file, encoding=encoding)
    if suffix_of(file) in READERS:
        raise PrefnetError(
            f"--maximize, --minimize and --label are for tables; {file} has its own objectives."
        )
    return Problem.from_table(
        file,
        column_list(maximize),
        column_list(minimize),
        label,
        skip_bad_rows=skip_bad_rows,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
