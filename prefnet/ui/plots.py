"""Matplotlib figures of questions, studies and models. Each function takes an optional `ax`."""

from __future__ import annotations

import importlib
import io
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from prefnet.fitted.figures import (
    COLOURS,
    blank_figure,
    draw_part_worths,
    draw_surface,
    label_axes,
    literal,
)
from prefnet.fitted.scores import main_loss
from prefnet.storage import write_atomically
from prefnet.study.result import Result
from prefnet.study.study import Study
from prefnet.study.whole_front import Front
from prefnet.ui.charts import Scale
from solvers import checks
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.dialogue.question import Question
from solvers.display import rough
from solvers.errors import PrefnetError, import_extra
from solvers.search.front import CORNERS
from solvers.simulation.ledger import Ledger
from solvers.subproblems import subproblems_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from prefnet.fitted.model import PreferenceModel

__all__ = ["candidates", "comparison", "front", "part_worths", "progress", "value_surface"]


def candidates(question: Question, ax: Any = None) -> Figure:
    """A question's options in parallel coordinates; higher is better on every axis.

    Args:
        question: Any question.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Raises:
        PrefnetError: If the "plots" extra is missing.

    Example:
        >>> prefnet.plots.candidates(study.ask()).savefig("options.png")
    """
    figure, ax = _axes(ax)
    scale = Scale(question.objectives, question.ideal, question.nadir)
    options = scale.shares(question.form.points(question))
    for label, shares, colour in zip(question.labels, options, itertools.cycle(COLOURS)):
        ax.plot(shares, "o-", color=colour, label=label)
    ends = zip(question.objectives, scale.texts(scale.nadir), scale.texts(scale.ideal), strict=True)
    names = [literal(f"{o.heading}\n{worst} to {best}") for o, worst, best in ends]
    ax.set_xticks(range(len(names)), names)
    ax.set_yticks([0, 1], ["worst", "best"])
    ax.grid(axis="x")
    ax.set_title(question.progress)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def progress(study: Study, ax: Any = None) -> Figure:
    """The ratings by round or, without ratings, the preferred solution's objectives by question.

    Args:
        study: Finished or not.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Raises:
        PrefnetError: If the "plots" extra is missing.

    Example:
        >>> prefnet.plots.progress(study).savefig("progress.png")
    """
    figure, ax = _axes(ax)
    history = study.controller.history
    if history.ratings:
        rounds = [[100 * r for r in History([event]).ratings.values()] for event in history.answers]
        for number, ratings in enumerate(rounds, 1):
            ax.plot([number] * len(ratings), ratings, "o", color=COLOURS[4], alpha=0.7)
        best = np.fmax.accumulate([max(ratings, default=np.nan) for ratings in rounds])
        ax.plot(range(1, len(best) + 1), best, color=COLOURS[0], label="best so far")
        ax.set(xlabel="round", ylabel="rating")
    else:
        scale = Scale(study.problem.objectives, study.ranges.ideal, study.ranges.nadir)
        trails = scale.shares(study.controller.trail).T
        for objective, shares, colour in zip(scale.objectives, trails, itertools.cycle(COLOURS)):
            numbers = range(1, len(shares) + 1)
            ax.plot(numbers, shares, "o-", color=colour, label=literal(objective.name))
        ax.set_yticks([0, 1], ["nadir", "ideal"])
        ax.set_xlabel("question")
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False)
    return figure


def value_surface(
    source: PreferenceModel | Result,
    objectives: tuple[str, str] | None = None,
    *,
    group: Any = None,
    ax: Any = None,
) -> Figure:
    """The learned value over two objectives. The others stay at the result, or else halfway.

    Args:
        source: A model, or a result of "ensemble".
        objectives: Two names; by default the first two.
        group: Whose model.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Raises:
        PrefnetError: If the "plots" extra is missing, the result has no model, or an objective is
            unknown.

    Example:
        >>> prefnet.plots.value_surface(model).savefig("value.png")
    """
    model, at = (source.model, source.z) if isinstance(source, Result) else (source, None)
    if model is None or len(model.objectives) < 2:
        raise PrefnetError("A surface needs a model of two or more numbers with known directions.")
    names = [objective.name for objective in model.objectives]
    first, second = (
        names.index(checks.one_of(n, "objective", names)) for n in objectives or names[:2]
    )
    if isinstance(source, Result) and model.attributes[len(names) :]:
        table = source.problem.table
        assert table is not None
        at = table.known(table.positions(source.x))
    if at is not None:
        at = np.where(np.isnan(at), model.profile().reference, at)
    figure, ax = _axes(ax)
    draw_surface(ax, model, (first, second), at, group)
    return figure


def front(study: Study | Front, ax: Any = None) -> Figure:
    """What `prefnet.front` found; or a study's two-objective front, with the path that it took.

    Args:
        study: A `Front`, or a study that is finished or not.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Raises:
        PrefnetError: If the "plots" extra is missing, or a study has more than two objectives.

    Example:
        >>> prefnet.plots.front(study).savefig("front.png")
    """
    if isinstance(study, Front):
        return _whole_front(study, ax)
    problem, ranges = study.problem, study.ranges
    if len(problem.objectives) != 2:
        raise PrefnetError(
            f"front needs two objectives, not {len(problem.objectives)}; try progress."
        )
    subproblems = subproblems_for(problem, ledger=Ledger(study.controller.calls))
    subproblems.rescale(ranges.ideal, ranges.nadir)
    if subproblems.listing:
        points = subproblems.listing.z
    else:
        weights = [np.array([w, 1 - w]) for w in np.linspace(0, 1, 41)]
        points = np.array([subproblems.tchebycheff(own).z for own in weights])
    figure, ax = _axes(ax)
    ax.plot(*points.T, ".", color="#8b94a1", label="front")
    if len(shown := study.controller.shown):
        ax.plot(*shown.T, "o", color=COLOURS[4], fillstyle="none", label="shown")
    ax.plot(*study.controller.trail.T, "o--", color=COLOURS[0], markersize=4, label="path")
    if best := study.best:
        ax.plot(*best.z, "*", color=COLOURS[5], markersize=16, label="best")
    label_axes(ax, *problem.objectives)
    ax.legend(frameon=False)
    return figure


def _whole_front(found: Front, ax: Any) -> Figure:
    """Points for two objectives, and for more a line across them for each solution."""
    (figure, ax), objectives = _axes(ax), found.problem.objectives
    if len(objectives) == 2:
        ax.plot(*found.z.T, "o-" if CORNERS in found.notes else "o", color=COLOURS[0], markersize=4)
        label_axes(ax, *objectives)
    else:
        signs = found.problem.signs
        gains = signs * found.z
        ideal, nadir = signs * np.nanmax(gains, axis=0), signs * np.nanmin(gains, axis=0)
        scale = Scale(objectives, ideal, nadir)
        colours = importlib.import_module("matplotlib").colormaps["viridis"]
        alpha = min(1, 6 / len(found) ** 0.5)
        for row in scale.shares(found.z)[::-1]:
            ax.plot(row, color=colours(0.9 * np.nan_to_num(row[0])), alpha=alpha, lw=1)
        bests, worsts = scale.texts(ideal), scale.texts(nadir)
        for place in range(len(objectives)):
            ax.axvline(place, color="#8b94a1", lw=0.8, ymin=0.08, ymax=0.92)
            ax.text(place, 1.03, literal(bests[place]), ha="center", fontsize="small")
            ax.text(place, -0.06, literal(worsts[place]), ha="center", fontsize="small")
        ax.set_xticks(range(len(objectives)), [literal(o.heading) for o in objectives])
        ax.set(ylim=(-0.1, 1.1), yticks=[], ylabel="better →", frame_on=False)
    ax.set_title(found.title)
    return figure


def part_worths(model: PreferenceModel) -> Figure:
    """Each attribute's value curve, or its levels' worths, for a typical person.

    The dark band is its 80% range, and the light one holds 80% of people.

    Args:
        model: Any fitted model.

    Returns:
        The Matplotlib figure, with a panel for each attribute.

    Raises:
        PrefnetError: If the "plots" extra is missing.

    Example:
        >>> prefnet.plots.part_worths(model).savefig("worths.png")
    """
    figure, first = _axes(None)
    first.remove()
    draw_part_worths(figure, model)
    return figure


def comparison(rows: Sequence[Mapping[str, Any]], ax: Any = None) -> Figure:
    """Each model's held-out loss, with two standard errors of its paired distance from the best.

    Args:
        rows: What `prefnet.compare` returned.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Raises:
        PrefnetError: If the "plots" extra is missing.

    Example:
        >>> rows = prefnet.compare(data, ["attention", "mlp"], folds=2, max_iter=20)
        >>> prefnet.plots.comparison(rows).savefig("models.png")
    """
    is_new = ax is None
    figure, ax = _axes(ax)
    if is_new:
        figure.set_size_inches(7.5, 1.3 + 0.5 * len(rows))
    key = main_loss(rows[0])
    rows = sorted(rows, key=lambda row: -row[key])
    losses = [row[key] for row in rows]
    errors = [2 * row["behind_error"] for row in rows]
    ax.axvline(losses[-1], color="#8b94a1", lw=0.8)
    ax.errorbar(losses, range(len(rows)), xerr=errors, fmt="o", color=COLOURS[0], capsize=3)
    ax.set_yticks(range(len(rows)), [literal(str(row["model"])) for row in rows])
    ax.set_ylim(-0.6, len(rows) - 0.4)
    what = "log-loss" if key == "set_log_loss" else "mean squared error"
    ax.set_xlabel(f"held-out {what} (lower is better)")
    ax.set_title("A bar that crosses the line is a tie with the best", fontsize="medium")
    costs = [f"{row['weights']:,} weights, {rough(row['seconds'])} s" for row in rows]
    ax.secondary_yaxis("right").set_yticks(range(len(rows)), costs)
    return figure


def quality_by_round(curves: Mapping[str, Array]) -> Figure:
    """Each named group's mean quality (runs, rounds), in a band of one standard error."""
    figure = blank_figure("The summary plot", (9, 4.8))
    ax = figure.subplots()
    styles = itertools.cycle(itertools.product(("o-", "s--", "^:"), COLOURS))
    for (name, runs), (style, colour) in zip(curves.items(), styles, strict=False):
        rounds, mean = np.arange(1, runs.shape[1] + 1), runs.mean(axis=0)
        error = runs.std(axis=0) / max(1, len(runs) - 1) ** 0.5
        ax.plot(rounds, mean, style, color=colour, label=literal(f" {name}"))
        ax.fill_between(rounds, mean - error, mean + error, color=colour, alpha=0.12, linewidth=0)
    ax.set(xlabel="questions answered", ylabel="mean quality")
    ax.locator_params(axis="x", integer=True)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return cast("Figure", figure)


def check_format(path: Path) -> None:
    """Refuse an unknown picture format, before the work that is to be drawn there."""
    canvas = import_extra("matplotlib.backend_bases", "plots", "--plot").FigureCanvasBase
    if (path.suffix[1:].lower() or "png") not in canvas.get_supported_filetypes():
        raise PrefnetError(f"Cannot draw {path}: its name must end in .png, .svg or .pdf.")


def save(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    try:
        figure.savefig(content, format=path.suffix[1:] or "png")
    except ValueError as error:
        raise PrefnetError(f"Cannot draw {path}: {error}.") from None
    write_atomically(path, content.getvalue())


def _axes(ax: Any) -> tuple[Figure, Any]:
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plots", "Plotting")
        ax = pyplot.subplots(layout="constrained")[1]
        if "inline" in pyplot.get_backend():
            _show_once(ax.figure, pyplot)
    return ax.figure, ax


def _show_once(figure: Figure, pyplot: Any) -> None:
    """A notebook shows every open figure, and would show this one again as the cell's value."""
    shell = importlib.import_module("IPython").get_ipython()

    def drop_if_shown() -> None:
        shell.events.unregister("post_execute", drop_if_shown)
        if shell.user_ns.get("_") is figure:
            pyplot.close(figure)

    if shell is not None:
        # It must run before the notebook's own hook, which draws the open figures.
        shell.events.callbacks["post_execute"].insert(0, drop_if_shown)
