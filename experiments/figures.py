"""The plots on the results page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

# Okabe and Ito's colour-blind-safe palette, with a marker for each colour.
_STYLES = (("#0072b2", "o"), ("#e69f00", "s"), ("#009e73", "^"), ("#cc79a7", "D"))
Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]


def shortfall_panels(path: Path, panels: Mapping[str, Curves], x_label: str) -> None:
    """One panel a title, with each method's 100 minus mean quality on a logarithmic scale."""
    figure = Figure(figsize=(3 * len(panels), 3.2), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for ax, (title, curves) in zip(axes, panels.items(), strict=True):
        for (name, (x, quality)), (colour, marker) in zip(curves.items(), _STYLES, strict=False):
            shortfall = np.maximum(100 - np.array(quality), 1e-3)
            ax.semilogy(x, shortfall, color=colour, marker=marker, label=name)
        ax.set(title=title, xlabel=x_label, xticks=x)
        ax.grid(axis="y", color="#e6eaef")
    axes[0].set_ylabel("100 − mean quality (lower is better)")
    axes[-1].legend(frameon=False)
    figure.savefig(path, dpi=90)


def bar_panels(path: Path, panels: Mapping[str, Mapping[str, float]], y_label: str) -> None:
    """One panel a title, with a bar for each method."""
    figure = Figure(figsize=(1.7 * len(panels) + 2, 2.8), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for ax, (title, heights) in zip(axes, panels.items(), strict=True):
        for place, (name, height) in enumerate(heights.items()):
            bar = ax.bar(place, height, color=_STYLES[place][0], label=name)
            ax.bar_label(bar, fmt="{:.3g}", fontsize="x-small")
        ax.set(title=title, xticks=[])
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel(y_label)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=90)
