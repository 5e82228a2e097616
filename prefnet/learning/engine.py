"""What `fit` asks of an engine. `fitting.engine_for` picks one."""

from __future__ import annotations

from abc import ABC, abstractmethod

from prefnet.fitted.model import PreferenceModel
from prefnet.learning.survey import Survey
from prefnet.models.network import Network
from prefnet.models.spec import Spec


class Engine(ABC):
    """A way from judgments to a posterior, for one architecture.

    `fit` calls `network`, and then `infer` once. That drives its runs by the survey's monitor,
    takes its effort and its start from the survey's settings, and ends in `fitted_model`.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    @abstractmethod
    def network(self, survey: Survey) -> Network:
        """A new network that fits the survey's columns."""

    @abstractmethod
    def infer(self, network: Network, surveys: list[Survey]) -> list[PreferenceModel]:
        """A model of each survey, of which there are at most `fits_at_once`."""

    def fits_at_once(self, survey: Survey) -> int:
        """How many fits to data like these are quicker as one batch than one by one."""
        return 1
