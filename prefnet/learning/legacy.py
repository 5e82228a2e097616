"""Checkpoints of version 1, whose sampler had one chain."""

from __future__ import annotations

from typing import Any

import torch

from prefnet.inference.runs import State

_OF_EACH_CHAIN = ("weights", "deviations", "people_steps", "joint_step")
_OF_POPULATION = ("effects", "effect_scales", "precision", "typicality")


def migrated(stages: list[State]) -> list[State]:
    """Convert the stages of a checkpoint of version 1.

    That version began again if a chain had not settled, and only its last chains counted.
    """
    longest = max((stage["run"].get("planned", 0) for stage in stages), default=0)
    stages = [stage for stage in stages if stage["run"].get("planned", longest) == longest]
    return list(map(_stage, stages))


def _stage(stage: State) -> State:
    """A chain that had made all its sweeps stays finished, however many are usual now."""
    is_finished = stage["stage"]["passes"] == stage["run"].get("planned")
    own = stage["stage"] | ({"is_finished": True} if is_finished else {})
    return stage | {"run": _run(stage["run"]), "stage": own}


def _run(run: State) -> State:
    if "chains" in run:
        return run | {"chains": list(map(_gibbs, run["chains"]))}
    if "gibbs" not in run:
        return run
    people, last = len(run["gibbs"]["own"]["deviations"]), run["gibbs"]["own"]["sweeps"]
    everybody: dict[int, Any] = {}
    typical: dict[int, Any] = {}
    for sweep, draw in enumerate(run["kept"], last + 1 - len(run["kept"])):
        weights, latent, effects = everybody[sweep] = [part[None] for part in draw[:3]]
        is_pooled = latent.shape[1] > people or not latent.numel()
        centre = effects[:, :1] if is_pooled else latent.median(dim=1, keepdim=True).values
        typical[sweep] = (weights, centre, centre[:, :0])
    kept = [{"stride": 1, "kept": own} for own in (everybody, typical)]
    return {"gibbs": _gibbs(run["gibbs"]), "kept": kept}


def _gibbs(state: State) -> State:
    """The joint move has other coordinates now, so its mass matrix is measured afresh."""
    own, population = dict(state["own"]), state["population"]
    own |= {name: own[name][None] for name in _OF_EACH_CHAIN}
    own |= {"joint_step": own["joint_step"][0], "joint_fisher": 0.0, "next_measurement": 0.0}
    own["people_root"] = own["people_root"].to(torch.float32)
    del own["free"]
    return {"own": own, "population": population | {n: population[n][None] for n in _OF_POPULATION}}
