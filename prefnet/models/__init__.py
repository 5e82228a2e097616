"""Value networks as torch modules, each a batch of models."""

from prefnet.models.ffann import FFANN
from prefnet.models.softmin import ConcaveNetwork, MonotoneNetwork

__all__ = ["FFANN", "ConcaveNetwork", "MonotoneNetwork"]
