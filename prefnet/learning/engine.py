"""The engines of `fit`, of which `fitting.engine_for` picks one."""

from __future__ import annotations

from prefnet.fitted.model import PreferenceModel
from prefnet.inference.engine import Engine
from prefnet.learning.survey import Survey
from prefnet.models.spec import Spec


class SurveyEngine(Engine[list[Survey], list[PreferenceModel]]):
    """An engine of `fit`, which finds a model of each of at most `fits_at_once` surveys with the
    same columns.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def fits_at_once(self, survey: Survey) -> int:
        """How many fits to data like these are quicker as one batch than one by one."""
        return 1
