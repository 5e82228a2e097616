"""Matplotlib figures of questions, studies and models. Each function takes an optional `ax`."""

from __future__ import annotations

import importlib
import io
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from prefnet.storage import write_atomically
from prefnet.study import Study
from prefnet.study.result import Result
from prefnet.study.whole_front import Front
from prefnet.ui.charts import Scale
from solvers import checks
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError, import_extra
from solvers.search.front import CORNERS
from solvers.simulation.ledger import Ledger
from solvers.subproblems import subproblems_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from prefnet.fitted.model import PreferenceModel

__all__ = ["candidates", "front", "part_worths", "progress", "value_surface"]

# Okabe and Ito's colour-blind-safe palette.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#222222", "#c9bc1f")


def candidates(question: Question, ax: Any = None) -> Figure:
    """A question's options in parallel coordinates; higher is better on every axis.

    Args:
        question: Any question.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Example:
        >>> prefnet.plots.candidates(study.ask()).savefig("options.png")
    """
    figure, ax = _axes(ax)
    scale = Scale(question.objectives, question.ideal, question.nadir)
    options = question.form.points(question)
    for label, shares, colour in zip(
        question.labels, scale.shares(options), itertools.cycle(_COLOURS)
    ):
        ax.plot(shares, "o-", color=colour, label=label)
    ends = zip(question.objectives, scale.texts(scale.nadir), scale.texts(scale.ideal), strict=True)
    names = [_literal(f"{o.heading}\n{worst} to {best}") for o, worst, best in ends]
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

    Example:
        >>> prefnet.plots.progress(study).savefig("progress.png")
    """
    figure, ax = _axes(ax)
    history = study.conductor.history
    if history.ratings:
        rounds = [[100 * r for r in History([event]).ratings.values()] for event in history.answers]
        for number, ratings in enumerate(rounds, 1):
            ax.plot([number] * len(ratings), ratings, "o", color=_COLOURS[4], alpha=0.7)
        best = np.fmax.accumulate([max(ratings, default=np.nan) for ratings in rounds])
        ax.plot(range(1, len(best) + 1), best, color=_COLOURS[0], label="best so far")
        ax.set(xlabel="round", ylabel="rating")
    else:
        scale = Scale(study.problem.objectives, study.ranges.ideal, study.ranges.nadir)
        for objective, shares, colour in zip(
            scale.objectives, scale.shares(study.conductor.trail).T, itertools.cycle(_COLOURS)
        ):
            ax.plot(
                range(1, len(shares) + 1),
                shares,
                "o-",
                color=colour,
                label=_literal(objective.name),
            )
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

    Example:
        >>> prefnet.plots.value_surface(model).savefig("value.png")
    """
    model, at = (source.model, source.z) if isinstance(source, Result) else (source, None)
    if model is None or len(model.objectives) < 2:
        raise PrefnetError(
            'A surface needs a model of two or more objectives, from "ensemble" or fit.'
        )
    names = [objective.name for objective in model.objectives]
    first, second = (
        names.index(checks.one_of(n, "objective", names)) for n in objectives or names[:2]
    )
    figure, ax = _axes(ax)
    contours = ax.contourf(*model.surface((first, second), at, group), levels=16, cmap="viridis")
    figure.colorbar(contours, ax=ax, label="predicted value")
    if at is not None:
        ax.plot(at[first], at[second], "*", color="white", markeredgecolor="black", markersize=16)
    _label_axes(ax, model.objectives[first], model.objectives[second])
    return figure


def front(study: Study | Front, ax: Any = None) -> Figure:
    """What `prefnet.front` found; or a study's two-objective front, with the path that it took.

    Args:
        study: A `Front`, or a study that is finished or not.
        ax: Matplotlib axes to draw on; by default a new figure's.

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
    subproblems = subproblems_for(problem, ledger=Ledger(study.conductor.calls))
    subproblems.rescale(ranges.ideal, ranges.nadir)
    if subproblems.listing:
        points = subproblems.listing.z
    else:
        points = np.array(
            [subproblems.tchebycheff(np.array([w, 1 - w])).z for w in np.linspace(0, 1, 41)]
        )
    figure, ax = _axes(ax)
    ax.plot(*points.T, ".", color="#8b94a1", label="front")
    if len(shown := study.conductor.shown):
        ax.plot(*shown.T, "o", color=_COLOURS[4], fillstyle="none", label="shown")
    ax.plot(*study.conductor.trail.T, "o--", color=_COLOURS[0], markersize=4, label="path")
    if best := study.best:
        ax.plot(*best.z, "*", color=_COLOURS[5], markersize=16, label="best")
    _label_axes(ax, *problem.objectives)
    ax.legend(frameon=False)
    return figure


def _whole_front(found: Front, ax: Any) -> Figure:
    """Points for two objectives, and for more a line across them for each solution."""
    (figure, ax), objectives = _axes(ax), found.problem.objectives
    if len(objectives) == 2:
        ax.plot(
            *found.z.T, "o-" if CORNERS in found.notes else "o", color=_COLOURS[0], markersize=4
        )
        _label_axes(ax, *objectives)
    else:
        gains, spans = found.problem.signs * found.z, np.ptp(found.z, axis=0)
        shares = 1 + (gains - gains.max(axis=0)) / np.where(spans > 0, spans, 1)
        colours = importlib.import_module("matplotlib").colormaps["viridis"]
        for row in shares[::-1]:
            ax.plot(row, color=colours(0.9 * row[0]), alpha=min(1, 6 / len(shares) ** 0.5), lw=1)
        for place, objective in enumerate(objectives):
            ax.axvline(place, color="#8b94a1", lw=0.8, ymin=0.08, ymax=0.92)
            for height, row in (
                (1.03, gains[:, place].argmax()),
                (-0.06, gains[:, place].argmin()),
            ):
                text = objective.text(found.z[row, place], spans[place])
                ax.text(place, height, _literal(text), ha="center", fontsize="small")
        ax.set_xticks(range(len(objectives)), [_literal(o.heading) for o in objectives])
        ax.set(ylim=(-0.1, 1.1), yticks=[], ylabel="better →", frame_on=False)
    ax.set_title(found.title)
    return figure


def part_worths(model: PreferenceModel) -> Figure:
    """Each attribute's value curve, or its levels' worths, for a typical person.

    The dark band is its 80% range, and the light one holds 80% of people.

    Args:
        model: Any fitted model.

    Example:
        >>> prefnet.plots.part_worths(model).savefig("worths.png")
    """
    entries, count = model.part_worths(), len(model.attributes)
    figure, first = _axes(None)
    first.remove()
    columns = min(count, 4)
    rows = -(-count // columns)
    figure.set_size_inches(0.5 + 2.8 * columns, 0.5 + 2.6 * rows)
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for ax, attribute in zip(axes, model.attributes, strict=False):
        own = [entry for entry in entries if entry["attribute"] == attribute.name]
        value, low, high, least, most = (
            np.array([entry[key] for entry in own], dtype=float)
            for key in ("value", "low", "high", "people_low", "people_high")
        )
        places = np.arange(len(own)) if attribute.levels else [entry["level"] for entry in own]
        bands = [((least, most), 0.15, "80% of people")] * bool(np.isfinite(least).all())
        for ends, alpha, label in (*bands, ((low, high), 0.5, "80% range")):
            style = {"color": _COLOURS[0], "alpha": alpha, "label": label}
            if attribute.levels:
                ax.vlines(places, *ends, linewidth=12, **style)
            else:
                ax.fill_between(places, *ends, linewidth=0, **style)
        ax.plot(places, value, "o" if attribute.levels else "-", color=_COLOURS[6])
        if attribute.levels:
            ax.set_xticks(places, map(_literal, attribute.levels), rotation=30, ha="right")
            ax.margins(x=0.2)
        ax.set_title(_literal(attribute.name))
    for ax in axes[count:]:
        ax.remove()
    axes[0].set_ylabel("worth")
    axes[0].legend(frameon=False)
    return figure


def quality_by_round(curves: Mapping[str, Array]) -> Figure:
    """Each named group's mean quality (runs, rounds), in a band of one standard error."""
    figure = import_extra("matplotlib.figure", "plots", "The summary plot").Figure(
        (9, 4.8), layout="constrained"
    )
    ax = figure.subplots()
    styles = itertools.cycle(itertools.product(("o-", "s--", "^:"), _COLOURS))
    for (name, runs), (style, colour) in zip(curves.items(), styles, strict=False):
        rounds, mean = np.arange(1, runs.shape[1] + 1), runs.mean(axis=0)
        error = runs.std(axis=0) / max(1, len(runs) - 1) ** 0.5
        ax.plot(rounds, mean, style, color=colour, label=_literal(f" {name}"))
        ax.fill_between(rounds, mean - error, mean + error, color=colour, alpha=0.12, linewidth=0)
    ax.set(xlabel="questions answered", ylabel="mean quality")
    ax.locator_params(axis="x", integer=True)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return cast("Figure", figure)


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


def _label_axes(ax: Any, across: Any, up: Any) -> None:
    """Better is to the right and upwards."""
    for axis, objective in ((ax.xaxis, across), (ax.yaxis, up)):
        axis.set_label_text(f"{_literal(objective.heading)}, better →")
        axis.set_inverted(objective.sense == "min")


def _literal(text: str) -> str:
    """Matplotlib reads what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
