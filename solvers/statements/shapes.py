"""A flat solution back in the shapes that its variables' names show."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from solvers.checks import Array

# Pyomo puts a label in quotes if it could pass for a number, or holds a comma or a bracket.
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_LABEL = re.compile(rf"(?:^|,)({_QUOTED}|[^,]*)")
_INDEXED = re.compile(rf"(.+?)(?:\[((?:{_QUOTED}|[^\[\]'\"])+)\]|\(([^()]+)\))")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")


def shaped(entries: Mapping[str, Any]) -> dict[str, Any]:
    """A number for a plain name; an array for indices that count from 0; else a dict by index."""
    groups: dict[str, Any] = {}
    for name, value in entries.items():
        match = _INDEXED.fullmatch(name)
        index = match and _index(match[2] or match[3])
        if match is None or match[1] in entries or index in groups.get(match[1], ()):
            groups[name] = value
        else:
            groups.setdefault(match[1], {})[index] = value
    return {
        name: _as_array(group) if isinstance(group, dict) else group
        for name, group in groups.items()
    }


def _index(text: str) -> Any:
    parts = tuple(map(_label, _LABEL.findall(text)))
    return parts if len(parts) > 1 else parts[0]


def _label(text: str) -> Any:
    if re.fullmatch(_QUOTED, text):
        return re.sub(r"\\(.)", r"\1", text[1:-1])
    return int(text) if _WHOLE.fullmatch(text) else text


def _as_array(entries: dict[Any, float]) -> Any:
    indices = [index if isinstance(index, tuple) else (index,) for index in entries]
    is_counted = all(isinstance(i, int) and i >= 0 for index in indices for i in index)
    are_floats = all(isinstance(value, float) for value in entries.values())
    if not (is_counted and are_floats) or len(set(map(len, indices))) > 1:
        return entries
    places: Array = np.array(indices)
    if np.prod(places.max(axis=0) + 1.0) != len(entries):
        return entries
    array = np.empty(places.max(axis=0) + 1)
    array[tuple(places.T)] = list(entries.values())
    return array
