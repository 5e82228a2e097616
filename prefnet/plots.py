"""Matplotlib figures of questions, studies and models, under their public import path."""

from prefnet.ui.plots import candidates, front, part_worths, progress, value_surface

__all__ = ["candidates", "front", "part_worths", "progress", "value_surface"]
