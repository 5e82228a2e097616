"""What a group ends with."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from prefnet.study.lessons import clear_ends
from prefnet.study.result import Result, plain_solution
from solvers import display
from solvers.checks import Array
from solvers.problem import Problem
from solvers.search.ranges import Ranges

_NOTABLE = 0.02  # of an objective's range, or of a person's scale


@dataclass(frozen=True, eq=False, repr=False)
class GroupResult(display.Displayed):
    """The solution `z` (k,) and `x` (n,) for a group.

    By person, `shares` has how good it is from their worst solution (0) to their best (1), as far
    as their answers show, and `bests` has the `Result` of their own study.
    """

    problem: Problem
    z: Array
    x: Array
    shares: dict[str, float]
    bests: dict[str, Result]
    rule: str
    ranges: Ranges
    notes: tuple[str, ...]
    order: Array | None  # of a table: its rows' positions, best first
    row_shares: Array | None  # (people, rows)
    errors: Array | None = None  # of z, for a noisy simulator

    @property
    def label(self) -> str | None:
        return self.problem.label_of(self.x)

    @property
    def variables(self) -> dict[str, Any]:
        return self.problem.program.values(self.problem.variables, self.x)

    @property
    def ranking(self) -> list[str] | None:
        """The labels of all rows, best for the group first, if the problem is a table."""
        table = self.problem.table
        return None if table is None else [table.label(x) for x in table.x[self.order]]

    @property
    def principle(self) -> str:
        who = "on average" if self.rule == "mean" else "for the person who is worst off"
        return (
            f"This is best {who}. A share of 100% is a person's own best, as far as their "
            "answers show, and 0% their worst or one that they ruled out."
        )

    def concession(self, person: str) -> str:
        """What that person gives up, beside their own best."""
        best = self.bests[person]
        spans = np.abs(self.ranges.ideal - self.ranges.nadir)
        losses = self.problem.signs * (best.z - self.z) / np.where(spans > 0, spans, np.inf)
        given_up = [
            f"{o.title} {o.text(self.z[i], spans[i])} in place of {o.text(best.z[i], spans[i])}"
            for i, o in enumerate(self.problem.objectives)
            if losses[i] > _NOTABLE
        ]
        if standings := best.standings:
            table = standings.table
            effects = standings.trait_effects(int(table.positions(self.x)))
            traits = (table.traits, table.trait_texts(self.x), table.trait_texts(best.x), effects)
            given_up += [
                f"{trait.name} {joint} in place of {own}"
                for trait, joint, own, effect in zip(*traits, strict=True)
                if effect < -_NOTABLE
            ]
        if not given_up:
            is_own = np.array_equal(best.x, self.x)
            return f"{person} {'gets their own best' if is_own else 'gives up next to nothing'}."
        return f"{person} settles for {display.joined(given_up)}."

    def disagreements(self) -> list[str]:
        """Where the people differ by more than their answers leave in doubt."""
        found = [self._on_objective(objective.name) for objective in self.problem.objectives]
        found += [self._on_trait(place) for place in range(len(self.problem.program.traits))]
        return [sentence for sentence in found if sentence]

    def _on_objective(self, name: str) -> str:
        concerns = {
            person: share
            for person, best in self.bests.items()
            for share in best.learned.get("importances", ())
            if share["objective"] == name
        }
        ranked = sorted(concerns, key=lambda person: concerns[person]["value"])
        if len(ranked) < 2 or concerns[ranked[-1]]["low"] <= concerns[ranked[0]]["high"]:
            return ""
        least, most = ranked[0], ranked[-1]
        return (
            f"{name} matters more to {most} ({concerns[most]['value']:.0%} of all that counts) "
            f"than to {least} ({concerns[least]['value']:.0%})."
        )

    def _on_trait(self, place: int) -> str:
        trait = self.problem.program.traits[place]
        favourites: dict[str, list[str]] = {}
        for person, best in self.bests.items():
            if ends := clear_ends(
                [t for t in best.learned.get("tastes", ()) if t["trait"] == trait.name]
            ):
                level = ends[1]["level"]
                favourites.setdefault(level if trait.levels else trait.text(level), []).append(
                    person
                )
        if len(favourites) < 2:
            return ""
        sides = (f"{level} for {display.joined(people)}" for level, people in favourites.items())
        return f"The favourite {trait.name} differs: {'; '.join(sides)}."

    def to_dict(self) -> dict[str, Any]:
        """Plain data. It holds nobody's answers."""
        return plain_solution(self.problem, self.z, self.x, self.errors) | {
            "rule": self.rule,
            "shares": dict(self.shares),
            "bests": {
                p: plain_solution(self.problem, b.z, b.x, b.errors) for p, b in self.bests.items()
            },
            "notes": list(self.notes),
        }

    def summary(self) -> display.Summary:
        spans = np.abs(self.ranges.ideal - self.ranges.nadir)

        def texts(result: Result | GroupResult) -> list[str]:
            values = zip(self.problem.objectives, result.z, spans, strict=True)
            facts = self.problem.facts_of(result.x).values()
            return [*(o.text(z, span) for o, z, span in values), *facts, result.label or ""]

        rows = [["together", "", *texts(self)]]
        rows += [[f"{p} alone", f"{self.shares[p]:.0%}", *texts(b)] for p, b in self.bests.items()]
        header = ["", "share of the joint result", *(o.heading for o in self.problem.objectives)]
        header += [*self.problem.facts_of(self.x), ""]
        title = f"Result for {len(self.shares)} people{f': {self.label}' if self.label else ''}"
        notes = [self.principle, *map(self.concession, self.bests), *self.disagreements()]
        return display.Summary(title, header, rows, [*notes, *self.notes])
