"""A sweep's pretraining: each architecture once, for all the cells that can share it."""

from __future__ import annotations

import contextlib
import hashlib
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from prefnet import storage
from prefnet.benchmark.cell import OF_PRETRAINING, options_of, problem_of
from prefnet.benchmark.grid import Cell, code_of, key_of
from prefnet.benchmark.populations import population
from prefnet.benchmark.workers import Failure, run_all
from prefnet.fitted.newcomer import for_newcomer
from prefnet.learning.fitting import fit
from solvers.errors import PrefnetError

ModelData = dict[str, Any]


class Recipe(NamedTuple):
    """All that a pretrained model depends on."""

    name: str  # of its file and of its TensorBoard run
    objectives: int
    settings: Cell

    @classmethod
    def of(cls, cell: Cell, objectives: int) -> Recipe:
        architecture = cell["architecture"] or "auto"
        if isinstance(architecture, dict):
            architecture = {"model": "auto"} | architecture
            architecture = {n: v for n, v in architecture.items() if n in OF_PRETRAINING}
        settings = {name: cell.get(name) for name in (*OF_PRETRAINING, "pretrain")}
        settings |= {"architecture": architecture, "problem": None, "data": None}
        about = (key_of(settings), code_of([settings]), objectives)
        digest = hashlib.sha256(repr(about).encode()).hexdigest()[:8]
        model = architecture["model"] if isinstance(architecture, dict) else architecture
        words = re.findall(r"\w+", str(model))
        return cls("-".join([*words, f"{objectives}objectives", digest]), objectives, settings)


def pretrained_models(
    cells: Sequence[Cell], folder: Path, logdir: Path | None, **pool: Any
) -> list[ModelData | Failure | None]:
    """A pretrained model for each cell that needs one.

    They are kept in `folder`, so that a sweep can be continued.
    """
    recipes = [_recipe_of(cell) if cell["pretrain"] else None for cell in cells]
    needed = {own.name: own for own in recipes if isinstance(own, Recipe)}
    paths = {name: folder / f"{name}.model.json" for name in needed}
    models: dict[str, ModelData | Failure] = {}
    for name, path in paths.items():
        with contextlib.suppress(PrefnetError):  # one that is absent or damaged is made anew
            models[name] = storage.read_document(path, "model")[0]
    missing = [own for name, own in needed.items() if name not in models]
    for index, found in run_all(partial(_pretrain, logdir), missing, **pool):
        name = missing[index].name
        if isinstance(found, Failure):
            models[name] = Failure(f"Pretraining failed: {found.message}")
        else:
            folder.mkdir(exist_ok=True)
            storage.write_atomically(paths[name], storage.encode("model", found))
            models[name] = storage.read_document(paths[name], "model")[0]
    return [models[own.name] if isinstance(own, Recipe) else own for own in recipes]


def _recipe_of(cell: Cell) -> Recipe | Failure:
    if cell["size"]:
        return Recipe.of(cell, int(cell["size"].partition("x")[0]))
    try:
        return Recipe.of(cell, len(problem_of(cell).objectives))
    except Exception as error:  # the user's own function may make the problem
        return Failure.of(error)


def _pretrain(logdir: Path | None, recipe: Recipe) -> ModelData:
    given = recipe.settings["pretrain"]
    data = population(recipe.objectives, **({} if given is True else given))
    options = options_of(recipe.settings, OF_PRETRAINING)
    options = {name: value for name, value in options.items() if value is not None}
    folder = logdir and logdir / f"pretraining-{recipe.name}"
    return for_newcomer(fit(data, logdir=folder, **options)).to_data()
