"""The commands for researchers: predicting with a saved model, and sweeps."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from prefnet.cli import options as o
from prefnet.cli.bundles import Reading, column_list
from prefnet.ui.screen import Screen
from prefnet.user_code import resolved
from solvers.errors import PrefnetError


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
    from msgspec import structs

    from prefnet import storage
    from prefnet.cli.model_tables import with_predictions
    from prefnet.data.options import layout_for
    from prefnet.exports import csv_text
    from prefnet.fitted.model import PreferenceModel

    if out:
        storage.check_output(out, file, saved)
    fitted = PreferenceModel.load(saved, model=resolved(model, "architecture"), device=device)
    names = [attribute.name for attribute in fitted.attributes]
    table = reading.table(file, [*names, group] if group else names)
    sets, roles = column_list([offer or ""]), fitted.roles
    for name in filter(None, (group, *sets)):
        table.column(name)
    if group and fitted.people is None:
        raise PrefnetError("This model was fitted without groups, so leave out --group.")
    roles = structs.replace(roles, set=tuple(sets) or roles.set, group=group or roles.group)
    layout = layout_for(table, fitted.attributes, fitted.covariates, roles)
    text = csv_text(with_predictions(layout, fitted, roles, spread, reading.skip_bad_rows))
    if fitted.people and not (roles.group and layout.has(roles.group)):
        Screen(stderr=True).say("These are the population's values; --group gives each person's.")
    for note in layout.sheet.notes():
        Screen(stderr=True).say(note, "yellow")
    if out is None:
        sys.stdout.write(text.replace("\r\n", "\n"))
        return
    storage.write_atomically(out, text.encode())
    Screen().say(f"Wrote {out}")


def sweep(
    file: Annotated[Path, Argument(help="A TOML grid.")],
    out: Annotated[
        Path | None,
        Option(*o.OUT, help="The CSV to write or continue; by default named after the grid."),
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    logdir: o.Logdir = None,
) -> None:
    """Run a simulated study or a cross-validation for each cell of a grid, into one CSV."""
    from prefnet.benchmark.sweep import Sweep
    from prefnet.cli.model_tables import plotted
    from prefnet.ui.plots import quality_by_round

    screen = Screen()
    grid = Sweep(file, out or Path(f"{file.stem}.csv"))
    screen.say(f"{len(grid.cells)} cells, of which {len(grid.pending())} are still to run.")
    try:
        grid.run(workers=workers, scheduler=scheduler, logdir=logdir)
    except KeyboardInterrupt:
        screen.say(f"Interrupted. Finished cells are in {grid.out}; the same command continues.")
        raise Exit(130) from None
    for table in grid.summaries():
        screen.table(*table)
    if seen := grid.seen_in_pretraining():
        screen.say(f"Pretraining saw people with these values too: {', '.join(seen)}.", "yellow")
    screen.say(f"Wrote {grid.out}")
    if curves := grid.curves():
        picture = grid.out.with_name(f"{grid.out.stem}.quality.png")
        screen.say(plotted(lambda: quality_by_round(curves), picture))
    if failed := grid.pending():
        screen.say(
            f"{len(failed)} cells failed; see the error column. The same command tries them again.",
            "red",
        )
        raise Exit(1)
