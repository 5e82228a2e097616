"""Fitted models as tables: their scores, what they say things are worth, and their predictions."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from prefnet.data.layout import SurveyLayout
from prefnet.data.options import options_in
from prefnet.data.preferences import Preferences
from prefnet.data.roles import Roles
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.scores import main_loss
from prefnet.ui.screen import Screen
from solvers.display import rough
from solvers.errors import PrefnetError

_SCORES = {
    "hit_rate": "whole sets: hit rate",
    "claimed_hit_rate": "whole sets: claimed hit rate",
    "set_log_loss": "whole sets: log-loss",
    "accuracy": "pairs: accuracy",
    "loss": "pairs: log-loss",
    "rank_correlation": "pairs: rank correlation",
    "rating_loss": "ratings: mean squared error",
    "rating_rank_correlation": "ratings: rank correlation",
}


def show_scores(screen: Screen, model: PreferenceModel, parts: dict[str, Preferences]) -> None:
    scores = [model.score(part) for part in parts.values()]
    if "accuracy" not in scores[0]:
        scores = [{f"rating_{name}": value for name, value in own.items()} for own in scores]
    rows = [
        (label, *(f"{own[name]:.4g}" for own in scores))
        for name, label in _SCORES.items()
        if name in scores[0]
    ]
    screen.table(("score", *parts), rows)


def show_comparison(screen: Screen, rows: list[dict[str, Any]]) -> None:
    """Print a comparison, best first. A lead within two standard errors is a tie."""
    loss = main_loss(rows[0])
    other = "hit_rate" if loss == "set_log_loss" else "rank_correlation"

    def cell(row: dict[str, Any], key: str) -> str:
        # Two digits of the largest error say how many are worth showing.
        largest = max(own[f"{key}_error"] for own in rows)
        digits = max(0, 1 - math.floor(math.log10(largest))) if 0 < largest < math.inf else 3
        return f"{row[key]:.{digits}f} ± {row[f'{key}_error']:.{digits}f}"

    def behind(row: dict[str, Any]) -> str:
        tie = " (tie)" if row["behind"] <= 2 * row["behind_error"] else ""
        return cell(row, "behind") + tie if row["behind"] else "best"

    heading = "log-loss" if loss == "set_log_loss" else "squared error"
    header = ("model", heading, "behind, paired", other.replace("_", " "), "weights", "s a fit")
    lines = []
    for row in sorted(rows, key=lambda row: row[loss]):
        scores = cell(row, loss), behind(row), f"{row[other]:.3f}"
        lines.append((row["model"], *scores, f"{row['weights']:,}", rough(row["seconds"], 2)))
    screen.table(header, lines)


def plotted(draw: Callable[[], Any], path: Path) -> str:
    """Save a figure, and say where it is or why there is none."""
    from prefnet.ui.plots import save

    try:
        save(draw(), path)
    except PrefnetError as error:
        return str(error)
    return f"Wrote {path}"


def show_worths(screen: Screen, model: PreferenceModel, price: str | None) -> None:
    """Print the part-worths. A number is shown by what its whole range is worth."""
    entries, rows = model.part_worths(), []
    for attribute in model.attributes:
        own = [entry for entry in entries if entry["attribute"] == attribute.name]
        for entry in own if attribute.levels else own[-1:]:
            level = entry["level"] if attribute.levels else _span(own[0]["level"], entry["level"])
            rows.append((f"{attribute.name}: {level}", entry))
    _show_estimates(screen, "part-worth", rows)
    if price is not None:
        _show_willingness(screen, model, price)
    held = model.profile().held().items()
    point = [f"{name}: {value if isinstance(value, str) else rough(value)}" for name, value in held]
    others = " and average covariates" if model.covariates else ""
    screen.say(f"They hold at a typical option ({'; '.join(point)}){others}.")


def _show_willingness(screen: Screen, model: PreferenceModel, price: str) -> None:
    firsts = {attribute.name: attribute.levels[:1] for attribute in model.attributes}
    rows = []
    for entry in model.willingness_to_pay(price):
        name, level = entry["attribute"], entry["level"]
        rows.append((f"{name}: {f'{level} for {firsts[name][0]}' if level else '1 more'}", entry))
    _show_estimates(screen, f"worth in {price}", rows)


def _span(low: float, high: float) -> str:
    return "unbounded" if math.isinf(high) else f"{rough(low)} to {rough(high)}"


def _show_estimates(screen: Screen, title: str, entries: list[tuple[str, dict[str, Any]]]) -> None:
    has_range = not any(math.isnan(entry["low"]) for _, entry in entries)
    has_people = any(entry["people_low"] is not None for _, entry in entries)
    rows = [
        (
            name,
            rough(e["value"]),
            _span(e["low"], e["high"]) if has_range else "",
            _span(e["people_low"], e["people_high"]) if has_people else "",
        )
        for name, e in entries
    ]
    screen.say()
    screen.table((title, "typical", "80% range" * has_range, "80% of people" * has_people), rows)


def with_predictions(
    layout: SurveyLayout, model: PreferenceModel, roles: Roles, spread: bool, skip_bad_rows: bool
) -> list[list[Any]]:
    """The table's header and rows, with each option's prediction and, with sets, its chance."""
    sheet = layout.sheet
    has_sets = layout.is_wide or (bool(roles.set) and all(map(layout.has, roles.set)))
    options = options_in(
        layout,
        model.attributes,
        model.covariates,
        roles,
        with_sets=has_sets,
        skip_bad_rows=skip_bad_rows,
    )
    predicted = model.predict_options(options, None, spread)
    named = zip(("prediction", "spread"), predicted if spread else [predicted], strict=False)
    parts = {name: values.reshape(len(sheet), -1) for name, values in named}
    added = {
        layout.title(name, option): part[:, i]
        for i, option in enumerate(layout.options)
        for name, part in parts.items()
    }
    if has_sets:
        chances = model.probabilities_of(options, None).reshape(len(sheet), -1)
        for i, option in enumerate(layout.options):
            added[layout.title("probability", option)] = chances[:, i]
    given = np.array([sheet.texts(column) for column in range(len(sheet.header))], dtype=object).T
    values = np.column_stack(list(added.values())).tolist()
    rows = (
        [*given[r], *("" if np.isnan(v) else v for v in values[r])] for r in sheet.good_rows(True)
    )
    return [[*sheet.header, *added], *rows]
