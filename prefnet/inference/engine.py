"""The one interface of all ways to learn, in `fit` and in a study."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from prefnet.models.network import Network

Evidence = TypeVar("Evidence")
Found = TypeVar("Found")


class Engine(ABC, Generic[Evidence, Found]):
    """A way from judgments to a posterior, for one architecture.

    A caller asks for the `network`, may look at it, and then calls `infer` once. That turns the
    evidence into likelihood terms, and advances one `Run` or several. The evidence also carries the
    effort, where to start, and whoever watches the runs. What is found ends in `fitted_model`.
    """

    @abstractmethod
    def network(self, evidence: Evidence) -> Network:
        """A new network that fits the columns of the `evidence`."""

    @abstractmethod
    def infer(self, network: Network, evidence: Evidence) -> Found:
        """The posterior of `network`, in the form that the caller keeps."""
