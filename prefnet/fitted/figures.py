"""Drawing what a model values, for `prefnet.plots` and for TensorBoard."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from prefnet.fitted.ranges import worths_of
from prefnet.fitted.worths import part_worths
from solvers.checks import Array
from solvers.errors import import_extra

if TYPE_CHECKING:
    from prefnet.fitted.model import PreferenceModel

# Okabe and Ito's colour-blind-safe palette.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#222222", "#c9bc1f")


def draw_surface(
    ax: Any,
    model: PreferenceModel,
    axes: tuple[int, int] = (0, 1),
    at: Any = None,
    group: Any = None,
) -> None:
    signed = [place for place, attribute in enumerate(model.attributes) if attribute.is_signed]
    first, second = (signed[axis] for axis in axes)
    contours = ax.contourf(*model.surface((first, second), at, group), levels=16, cmap="viridis")
    ax.figure.colorbar(contours, ax=ax, label="predicted value")
    if at is not None:
        ax.plot(at[first], at[second], "*", color="white", markeredgecolor="black", markersize=16)
    label_axes(ax, *(model.objectives[axis] for axis in axes))


def draw_part_worths(figure: Any, model: PreferenceModel) -> None:
    entries, count = part_worths(worths_of(model)), len(model.attributes)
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
            style = {"color": COLOURS[0], "alpha": alpha, "label": label}
            if attribute.levels:
                ax.vlines(places, *ends, linewidth=12, **style)
            else:
                ax.fill_between(places, *ends, linewidth=0, **style)
        ax.plot(places, value, "o" if attribute.levels else "-", color=COLOURS[6])
        if attribute.levels:
            ax.set_xticks(places, map(literal, attribute.levels), rotation=30, ha="right")
            ax.margins(x=0.2)
        ax.set_title(literal(attribute.name))
    for ax in axes[count:]:
        ax.remove()
    axes[0].set_ylabel("worth")
    axes[0].legend(frameon=False)


def pictures(model: PreferenceModel) -> dict[str, Array]:
    """Pictures of the model by tag, each as colours (height, width, 3)."""
    worths = blank_figure("A picture")
    draw_part_worths(worths, model)
    figures = {"part_worths": worths}
    if len(model.objectives) > 1:
        figures["value_surface"] = blank_figure("A picture", (5, 4))
        draw_surface(figures["value_surface"].subplots(), model)
    canvas = importlib.import_module("matplotlib.backends.backend_agg").FigureCanvasAgg
    for figure in figures.values():
        canvas(figure).draw()
    return {tag: np.asarray(own.canvas.buffer_rgba())[..., :3] for tag, own in figures.items()}


def blank_figure(purpose: str, size: tuple[float, float] | None = None) -> Any:
    """A figure that pyplot does not know of, and so never shows."""
    return import_extra("matplotlib.figure", "plots", purpose).Figure(size, layout="constrained")


def label_axes(ax: Any, across: Any, up: Any) -> None:
    """Label the axes, and turn them so that better is to the right and upwards."""
    for axis, objective in ((ax.xaxis, across), (ax.yaxis, up)):
        axis.set_label_text(f"{literal(objective.heading)}, better →")
        axis.set_inverted(objective.sense == "min")


def literal(text: str) -> str:
    """Matplotlib reads what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
