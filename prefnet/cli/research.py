"""The commands for researchers: training on a table of judgments, predicting, and sweeps."""

from __future__ import annotations

import io
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from prefnet.cli import options as o
from prefnet.cli.bundles import Goals, Reading
from prefnet.ui.screen import Screen
from prefnet.user_code import resolved
from solvers.errors import PrefnetError, quote


def train(
    file: Annotated[
        Path, Argument(help="A table with one option a row, or wide (price1, price2, …).")
    ],
    goals: Goals,
    reading: Reading,
    rating: Annotated[str | None, Option(help="The column of ratings.")] = None,
    choice: Annotated[
        str | None, Option(help="The column that says which option was chosen.")
    ] = None,
    rank: Annotated[str | None, Option(help="The column of places, 1 being best.")] = None,
    offer: Annotated[
        str | None, Option("--set", help="The column that ties a long table's rows into sets.")
    ] = None,
    group: o.Group = None,
    out: Annotated[Path | None, Option(*o.OUT, help="By default a new file here.")] = None,
    model: Annotated[str, Option(help="concave, monotone, ffann or module:function.")] = "concave",
    hidden: Annotated[str | None, Option(metavar="6,3", help="The hidden layers of ffann.")] = None,
    trainer: Annotated[
        str | None,
        Option(help="polak-ribiere, levenberg-marquardt, lbfgs, adam or module:function."),
    ] = None,
    max_iter: Annotated[int | None, Option(help="The most iterations.")] = None,
    batch_size: Annotated[int | None, Option(help="Judgments in a mini-batch.")] = None,
    members: Annotated[int | None, Option(help="Networks for each person.")] = None,
    pooling: Annotated[bool, Option(help="Let people borrow strength from the population.")] = True,
    holdout: Annotated[
        float | None, Option(metavar="SHARE", help="Keep this share back, to score the model.")
    ] = None,
    seed: o.Seed = 0,
    device: o.Device = "cpu",
    logdir: o.Logdir = None,
) -> None:
    """Train preference models on a table of ratings, choices or rankings."""
    screen = Screen()
    with screen.busy("Training"):
        from prefnet import storage
        from prefnet.learning.datasets import Columns, read_preferences
        from prefnet.learning.fitting import fit
        from solvers.reading.text import stem_of

        out = out or storage.unused_name(stem_of(file), ".model.json")
        storage.refuse_to_replace(out, file)
        columns = Columns(*goals.names(), rating, choice, rank, offer, group)
        table = reading.table(file, columns.wanted)
        everything = read_preferences(table, columns, reading.skip_bad_rows)
        data, held_out = (everything, None) if holdout is None else everything.split(holdout, seed)
        fitted = fit(
            data,
            resolved(model, "architecture"),
            seed=seed,
            hidden=_widths(hidden),
            trainer=resolved(trainer, "trainer"),
            batch_size=batch_size,
            max_iter=max_iter,
            members=members,
            pooling=pooling,
            device=device,
            logdir=logdir,
            validation=held_out,
        )
        fitted.save(out)
    screen.say(repr(everything))
    if table.hidden:
        screen.say(f"Hidden rows left out: {table.hidden:,}.", "yellow")
    if table.bad_rows:
        screen.say(f"Faulty rows left out: {len(table.bad_rows):,}.", "yellow")
    scores = {
        name: fitted.score(part)
        for name, part in (("training", data), ("held out", held_out))
        if part
    }
    rows = [(name, *(f"{value:.4g}" for value in score.values())) for name, score in scores.items()]
    screen.table(("data", *(name.replace("_", " ") for name in scores["training"])), rows)
    screen.say(f"Saved the model in {out}")


def _widths(hidden: str | None) -> list[int] | None:
    try:
        return (
            None if hidden is None else [int(width) for width in hidden.split(",") if width.strip()]
        )
    except ValueError:
        raise PrefnetError(
            f"--hidden takes widths such as 6 or 6,3, not {quote(hidden)}."
        ) from None


def predict(
    saved: Annotated[Path, Argument(metavar="MODEL", help="A saved model.")],
    file: Annotated[Path, Argument(help="A table with the columns that the model was trained on.")],
    reading: Reading,
    group: o.Group = None,
    spread: Annotated[
        bool, Option("--spread", help="Add each prediction's standard deviation.")
    ] = False,
    out: Annotated[Path | None, Option(*o.OUT, help="By default standard output.")] = None,
    model: Annotated[
        str | None, Option(help="module:function, if the architecture is your own.")
    ] = None,
    device: o.Device = "cpu",
) -> None:
    """Add a model's predictions to a table, as CSV."""
    from prefnet import storage
    from prefnet.exports import csv_text
    from prefnet.learning.datasets import with_predictions
    from prefnet.learning.preference_model import PreferenceModel

    fitted = PreferenceModel.load(saved, model=resolved(model, "architecture"), device=device)
    names = [objective.name for objective in fitted.objectives]
    table = reading.table(file, [*names, group] if group else names)
    text = csv_text(with_predictions(table, fitted, group, spread, reading.skip_bad_rows))
    if fitted.people and group is None:
        Screen(stderr=True).say("These are the population's values; --group gives each person's.")
    if out is None:
        sys.stdout.write(text.replace("\r\n", "\n"))
        return
    storage.refuse_to_replace(out, file, saved)
    storage.write_atomically(out, text.encode())
    Screen().say(f"Wrote {out}")


def sweep(
    file: Annotated[Path, Argument(help="A TOML grid.")],
    out: Annotated[
        Path | None,
        Option(*o.OUT, help="The CSV to write or continue; by default named after the grid."),
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, help="Local processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    logdir: o.Logdir = None,
) -> None:
    """Run a simulated study for each cell of a grid, and write one CSV and a plot."""
    from prefnet.benchmark.sweep import Sweep

    screen = Screen()
    grid = Sweep(file, out or Path(f"{file.stem}.csv"))
    screen.say(f"{len(grid.cells)} cells, of which {len(grid.pending())} are still to run.")
    try:
        grid.run(workers=workers, scheduler=scheduler, logdir=logdir)
    except KeyboardInterrupt:
        screen.say(f"Interrupted. Finished cells are in {grid.out}; the same command continues.")
        raise Exit(130) from None
    screen.table(*grid.summary())
    screen.say(f"Wrote {grid.out}")
    if curves := grid.curves():
        screen.say(_plotted(curves, grid.out.with_name(f"{grid.out.stem}.quality.png")))
    if failed := grid.pending():
        screen.say(
            f"{len(failed)} cells failed; see the error column. The same command tries them again.",
            "red",
        )
        raise Exit(1)


def _plotted(curves: dict[str, Any], path: Path) -> str:
    """Draw a sweep's summary, and say where it is or why there is none."""
    from prefnet import storage
    from prefnet.ui.plots import quality_by_round

    picture = io.BytesIO()
    try:
        quality_by_round(curves).savefig(picture, format="png")
        storage.write_atomically(path, picture.getvalue())
    except PrefnetError as error:
        return str(error)
    return f"Wrote {path}"
