"""A study as HTML. Jinja escapes every name and label."""

from __future__ import annotations

from importlib import resources
from typing import Any

import jinja2
import numpy as np

from prefnet.study.conductor import Conductor
from prefnet.ui import charts
from solvers import display
from solvers.dialogue.question import Fields, Question

_MOST_VARIABLES = 500

_environment = jinja2.Environment(
    loader=jinja2.PackageLoader("prefnet.ui.web"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_environment.globals.update(zip=zip, number=display.number, apart=charts.apart)


def static_text(name: str) -> str:
    return resources.files("prefnet.ui.web").joinpath("static", name).read_text("utf-8")


def _render(template: str, study: Conductor, **values: Any) -> str:
    defaults = {
        "title": study.problem.name or "prefnet",
        "history": study.history.answers,
        "revisable": study.is_revisable,
        "stopped": study.is_stopped,
        "path": study.path,
        "message": "",
        "style": None,
        "scale_of": _scale_of,
    }
    return _environment.get_template(f"{template}.html").render(defaults | values)


def _scale_of(question: Question) -> charts.Scale:
    return charts.Scale(question.objectives, question.ideal, question.worst)


def question_page(study: Conductor, question: Question, fields: Fields, **values: Any) -> str:
    return _render(
        f"kinds/{question.kind}",
        study,
        question=question,
        fields=fields,
        remarks=study.remarks,
        **values,
    )


def waiting_page(study: Conductor, **values: Any) -> str:
    return _render("waiting", study, **values)


def result_page(study: Conductor, **values: Any) -> str:
    """The result or, for a study that has none yet, the best so far."""
    result, ranges = study.best, study.ranges
    variables = list(zip(study.problem.variables, result.x.tolist(), strict=True)) if result else []
    listed = variables if len(variables) <= 20 else [(name, x) for name, x in variables if x]
    return _render(
        "result",
        study,
        result=result,
        finished=study.is_finished,
        scale=charts.Scale(study.problem.objectives, ranges.ideal, ranges.nadir),
        points=np.array([*study.shown, result.z]) if result else None,
        variables=listed if values.get("style") else listed[:_MOST_VARIABLES],
        nonzero=len(listed),
        zeros=len(variables) - len(listed),
        **values,
    )


def report_page(study: Conductor) -> str:
    """The result page with its style inside it, and nothing to click."""
    return result_page(study, style=static_text("page.css"), turn=None, failure="")
