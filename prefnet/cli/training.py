"""The commands that fit models to a table of judgments: `train` and `compare`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from prefnet.cli import options as o
from prefnet.cli.bundles import Goals, Reading, column_list
from prefnet.ui.screen import Screen
from prefnet.user_code import resolved
from solvers.errors import PrefnetError, quote
from solvers.global_state import caught_warnings, user_warnings

if TYPE_CHECKING:
    from prefnet.data.preferences import Preferences

# These are the names in models/spec.py, which --help must not import, since it loads torch.
_MODELS = "auto, tastes, logit, mlp, attention, concave, monotone, ffann or module:name"
Table = Annotated[
    Path, Argument(help="A table with one option a row, or wide (price1, price2, …).")
]


@dataclass
class JudgmentFlags:
    """What the columns of a table of judgments are, beside its goals."""

    rating: Annotated[str | None, Option(help="The column of ratings.")] = None
    choice: Annotated[str | None, Option(help="The column that says which option was chosen.")] = (
        None
    )
    rank: Annotated[str | None, Option(help="The column of places, 1 being best.")] = None
    offer: Annotated[
        str | None, Option("--set", help="The columns that tie a long table's rows into sets.")
    ] = None
    free: Annotated[
        list[str] | None, Option(metavar="A,B", help="Numbers of unknown or personal direction.")
    ] = None
    categories: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Brands and the like; in a wide table, also the word option."),
    ] = None
    covariates: Annotated[
        list[str] | None, Option(metavar="A,B", help="What is known of the person or the occasion.")
    ] = None
    available: Annotated[str | None, Option(help="The column that is 0 if not on offer.")] = None
    group: o.Group = None
    worst: Annotated[str | None, Option(help="Like --choice, for the option liked least.")] = None
    options: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="A wide table's options, for codes from 1; or as 0=A,1=B."),
    ] = None
    layout: Annotated[
        str | None, Option(help="With several tasks in a row: task_option or option_task.")
    ] = None

    def read(self, file: Path, goals: Goals, reading: Reading, screen: Screen) -> Preferences:
        with screen.busy("Reading"):
            from prefnet.data.answers import option_codes
            from prefnet.data.columns import SurveyColumns
            from prefnet.data.preferences import Preferences
            from prefnet.data.tables import read_table

            columns = SurveyColumns(
                *goals.names(),
                rating=self.rating,
                choice=self.choice,
                rank=self.rank,
                set=column_list([self.offer or ""]),
                group=self.group,
                free=column_list(self.free),
                categories=column_list(self.categories),
                covariates=column_list(self.covariates),
                available=self.available,
                worst=self.worst,
                options=option_codes(column_list(self.options)),
                layout=self.layout,
            )
            table = reading.table(file, columns.wanted)
            if self.offer in table.header:  # a name that holds a comma
                columns = replace(columns, set=[self.offer])
            read = read_table(table, columns, reading.skip_bad_rows)
            data = Preferences.of_table(read)
        screen.say(repr(data))
        screen.say(" ".join(read.account))
        for note in read.notes:
            screen.say(note, "yellow")
        return data


@dataclass
class TrainingFlags:
    hidden: Annotated[str | None, Option(metavar="6,3", help="The hidden layers of ffann.")] = None
    trainer: Annotated[
        str | None,
        Option(help="polak-ribiere, levenberg-marquardt, lbfgs, adam or module:function."),
    ] = None
    max_iter: Annotated[int | None, Option(help="The most iterations.")] = None
    batch_size: Annotated[int | None, Option(help="Judgments in a mini-batch.")] = None
    members: Annotated[int | None, Option(help="Networks in an ensemble.")] = None
    pooling: Annotated[bool, Option(help="Let people borrow strength from the population.")] = True
    patience: Annotated[
        int | None, Option(help="Stop after so many passes without a gain on held-out judgments.")
    ] = None
    lapse: Annotated[
        float | None, Option(help="The chance that a pick is random: 0.005, or 0 for logit.")
    ] = None
    seed: o.Seed = 0
    device: o.Device = "cpu"

    def options(self) -> dict[str, Any]:
        own = {"hidden": _widths(self.hidden), "trainer": resolved(self.trainer, "trainer")}
        return vars(self) | own


def _widths(hidden: str | None) -> list[int] | None:
    if hidden is None:
        return None
    try:
        return [int(width) for width in hidden.split(",") if width.strip()]
    except ValueError:
        raise PrefnetError(
            f"--hidden takes widths such as 6 or 6,3, not {quote(hidden)}."
        ) from None


def train(
    file: Table,
    goals: Goals,
    reading: Reading,
    judgments: JudgmentFlags,
    training: TrainingFlags,
    model: Annotated[str, Option(help=f"{_MODELS}.")] = "auto",
    price: Annotated[str | None, Option(help="Show willingness to pay in this column.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the part-worths in this image.")] = None,
    out: Annotated[Path | None, Option(*o.OUT, help="By default a new file here.")] = None,
    holdout: Annotated[
        float | None, Option(metavar="SHARE", help="Keep this share back, to score the model.")
    ] = None,
    by: Annotated[str, Option(help="Hold out judgments, or whole people.")] = "judgments",
    checkpoint: Annotated[
        Path | None, Option(help="A file from which the same command goes on.")
    ] = None,
    logdir: o.Logdir = None,
) -> None:
    """Train preference models on a table of ratings, choices or rankings."""
    from prefnet import storage
    from solvers.checks import one_of
    from solvers.reading.text import stem_of

    screen = Screen()
    out = out or storage.unused_name(stem_of(file), ".model.json")
    for output in filter(None, (out, plot)):
        storage.check_output(output, file)
    if plot:
        from prefnet.ui import plots

        plots.check_format(plot)
    data = judgments.read(file, goals, reading, screen)
    from prefnet.cli.model_tables import show_scores, show_worths
    from prefnet.learning.fitting import fit

    if price is not None:
        one_of(price, "price", [objective.name for objective in data.objectives])
    held_out = None
    if holdout is not None:
        data, held_out = data.split(holdout, training.seed, by=by)
    # Judgments that said when to stop would flatter the model.
    validation = None if training.patience else held_out
    options = training.options()
    options |= {"logdir": logdir, "validation": validation, "checkpoint": checkpoint}
    with caught_warnings() as raised:
        try:
            fitted = fit(data, resolved(model, "architecture"), **options)
        except KeyboardInterrupt:
            advice = "The same command goes on." if checkpoint else "--checkpoint would keep a run."
            screen.say(f"Interrupted. {advice}")
            raise Exit(130) from None
    fitted.save(out)
    screen.say(repr(fitted))
    show_scores(screen, fitted, {"training": data} | ({"held out": held_out} if held_out else {}))
    with caught_warnings() as on_ranges:
        show_worths(screen, fitted, price)
    for message in user_warnings(raised + on_ranges):
        screen.say(f"Warning: {message}", "yellow")
    screen.say(f"Saved the model in {out}")
    if plot:
        plots.save(plots.part_worths(fitted), plot)


def compare(
    file: Table,
    goals: Goals,
    reading: Reading,
    judgments: JudgmentFlags,
    training: TrainingFlags,
    models: Annotated[
        list[str] | None,
        Option(metavar="A,B", help=f"Any of {_MODELS}; by default logit, tastes and mlp."),
    ] = None,
    folds: Annotated[int, Option(help="How many folds.")] = 5,
    by: Annotated[
        str | None, Option(help="Hold out judgments or people; by default people, if known.")
    ] = None,
    seeds: Annotated[int, Option(help="Fits to each fold.")] = 1,
    out: Annotated[
        Path | None, Option(*o.OUT, help="The CSV to write; by default named after the table.")
    ] = None,
    plot: Annotated[Path | None, Option(help="The image to draw; by default beside it.")] = None,
    checkpoint: Annotated[
        Path | None, Option(help="The folder that keeps finished fits; by default beside it.")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    logdir: o.Logdir = None,
) -> None:
    """Cross-validate several models on a table of judgments, and write one CSV and a plot."""
    from prefnet import storage
    from solvers.reading.text import stem_of

    screen = Screen()
    out = out or Path(f"{stem_of(file)}.comparison.csv")
    plot = plot or out.with_suffix(".png")
    for output in (out, plot):
        storage.check_output(output, file)
    data = judgments.read(file, goals, reading, screen)
    from prefnet.benchmark.comparison import ModelComparison
    from prefnet.cli.model_tables import plotted, show_comparison
    from prefnet.exports import csv_text
    from prefnet.ui import plots

    names = column_list(models) or ["logit", "tastes", "mlp"]
    named = {name: resolved(name, "architecture") for name in names}
    comparison = ModelComparison(data, named, folds, by, seeds, training.options())
    screen.say(f"{folds * seeds} fits of each model, on {folds} folds by {comparison.by}.")
    try:
        kept = checkpoint or out.with_suffix(".fits")
        failures = dict.fromkeys(comparison.run(workers, scheduler, logdir, kept))
    except KeyboardInterrupt:
        screen.say("Interrupted. The same command goes on.")
        raise Exit(130) from None
    if comparison.reused:
        screen.say(f"{comparison.reused} fits were taken from {kept}.")
    if rows := comparison.rows():
        storage.write_atomically(out, csv_text([list(rows[0]), *map(dict.values, rows)]).encode())
        show_comparison(screen, rows)
        for message in comparison.warnings():
            screen.say(f"Warning: {message}", "yellow")
        screen.say(f"Wrote {out}")
        screen.say(plotted(lambda: plots.comparison(rows), plot))
    for failure in failures:
        screen.say(failure, "red")
    if failures:
        raise Exit(1)
