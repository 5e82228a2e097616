"""Matplotlib figures of questions, studies and models, under their public import path."""

from prefnet.ui.plots import candidates, comparison, front, part_worths, progress, value_surface

__all__ = ["candidates", "comparison", "front", "part_worths", "progress", "value_surface"]
