"""The commands for researchers: training on a table of judgments, predicting, and sweeps."""

from __future__ import annotations

import io
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from prefnet.cli import options as o
from prefnet.cli.bundles import Goals, Reading, column_list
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
        str | None, Option("--set", help="The columns that tie a long table's rows into sets.")
    ] = None,
    free: Annotated[
        list[str] | None, Option(metavar="A,B", help="Numbers of unknown or personal direction.")
    ] = None,
    categories: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Brands and the like; in a wide table, also the word option."),
    ] = None,
    covariates: Annotated[
        list[str] | None, Option(metavar="A,B", help="What is known of the person or the occasion.")
    ] = None,
    available: Annotated[str | None, Option(help="The column that is 0 if not on offer.")] = None,
    price: Annotated[str | None, Option(help="Show willingness to pay in this column.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the part-worths in this image.")] = None,
    group: o.Group = None,
    out: Annotated[Path | None, Option(*o.OUT, help="By default a new file here.")] = None,
    model: Annotated[
        str, Option(help="tastes, logit, mlp, attention, concave, monotone, ffann or module:name.")
    ] = "auto",
    hidden: Annotated[str | None, Option(metavar="6,3", help="The hidden layers of ffann.")] = None,
    trainer: Annotated[
        str | None,
        Option(help="polak-ribiere, levenberg-marquardt, lbfgs, adam or module:function."),
    ] = None,
    max_iter: Annotated[int | None, Option(help="The most iterations.")] = None,
    batch_size: Annotated[int | None, Option(help="Judgments in a mini-batch.")] = None,
    members: Annotated[int | None, Option(help="Networks in an ensemble.")] = None,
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
    with screen.busy("Reading"):
        from prefnet import storage
        from prefnet.cli.model_tables import show_scores, show_worths
        from prefnet.data.preferences import Preferences
        from prefnet.data.tables import Columns, read_table
        from prefnet.learning.fitting import fit
        from solvers.checks import one_of
        from solvers.reading.text import stem_of

        out = out or storage.unused_name(stem_of(file), ".model.json")
        for output in filter(None, (out, plot)):
            storage.refuse_to_replace(output, file)
        sets, frees, kinds, known = map(column_list, ([offer or ""], free, categories, covariates))
        columns = Columns(
            *goals.names(), rating, choice, rank, sets, group, frees, kinds, known, available
        )
        if price is not None:
            one_of(price, "price", [a.name for a in columns.attributes if a.is_signed])
        table = reading.table(file, columns.wanted)
        if offer in table.header:  # a name that holds a comma
            columns = replace(columns, set=[offer])
        everything = Preferences.of_table(read_table(table, columns, reading.skip_bad_rows))
        data, held_out = (everything, None) if holdout is None else everything.split(holdout, seed)
    screen.say(repr(everything))
    for kind, count in (("Hidden", table.hidden), ("Faulty", len(table.bad_rows))):
        if count:
            screen.say(f"{kind} rows left out: {count:,}.", "yellow")
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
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
    screen.say(repr(fitted))
    show_scores(screen, fitted, {"training": data} | ({"held out": held_out} if held_out else {}))
    show_worths(screen, fitted, price)
    for warning in raised:
        screen.say(f"Warning: {warning.message}", "yellow")
    screen.say(f"Saved the model in {out}")
    if plot:
        from prefnet.ui.plots import part_worths, save

        save(part_worths(fitted), plot)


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
    offer: Annotated[
        str | None, Option("--set", help="The columns that name sets, if not those trained on.")
    ] = None,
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
    from prefnet.cli.model_tables import with_predictions
    from prefnet.data.layout import Layout, Roles
    from prefnet.exports import csv_text
    from prefnet.fitted.model import PreferenceModel

    fitted = PreferenceModel.load(saved, model=resolved(model, "architecture"), device=device)
    names = [attribute.name for attribute in fitted.attributes]
    table = reading.table(file, [*names, group] if group else names)
    sets, roles = column_list([offer or ""]), fitted.roles
    for name in filter(None, (group, *sets)):
        table.column(name)
    if group and fitted.people is None:
        raise PrefnetError("This model was fitted without groups, so leave out --group.")
    roles = Roles(tuple(sets) or roles.set, group or roles.group, roles.available)
    text = csv_text(with_predictions(table, fitted, roles, spread, reading.skip_bad_rows))
    if fitted.people and not (roles.group and Layout(table, names).has(roles.group)):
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
