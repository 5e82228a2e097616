"""What a group ends with."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from prefnet.group.file import Decision
from prefnet.group.participation import Participation
from prefnet.study.lessons import clear_ends
from prefnet.study.result import Result, plain_solution
from solvers import display
from solvers.checks import Array
from solvers.dialogue.steers import Limit
from solvers.problem import Problem
from solvers.search.ranges import Ranges
from solvers.subproblems.solutions import NamedSolution

_NOTABLE = 0.02  # of an objective's range, or of a person's scale


@dataclass(frozen=True, eq=False, repr=False)
class GroupResult(NamedSolution):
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
    errors: Array | None  # of z, for a noisy simulator
    participation: dict[str, Participation]
    clash: tuple[tuple[str, Limit], ...]  # limits that cannot all hold, and whose they are
    at_limits: frozenset[str]  # those whose own best would give a limit away
    decision: Decision  # what a closed group's file keeps of it

    @property
    def ranking(self) -> list[str] | None:
        """The labels of all rows, best for the group first, if the problem is a table."""
        table = self.problem.table
        return None if table is None else [table.label(x) for x in table.x[self.order]]

    @property
    def supported_bests(self) -> dict[str, Result]:
        """The own bests of those who have said enough to have one."""
        return {p: best for p, best in self.bests.items() if self.participation[p].has_best}

    def bests_seen_by(self, person: str | None) -> dict[str, Result]:
        """The own bests that a member may see; for None, those that anybody may."""
        hidden = self.at_limits - {person}
        return {p: best for p, best in self.supported_bests.items() if p not in hidden}

    def share_text(self, person: str) -> str:
        if (share := self.known_shares[person]) is None:
            return "not known"
        extent = self.participation[person].extent
        is_rough = extent == "little" or (extent == "taken" and share < 1)
        return f"{'roughly ' * is_rough}{share:.0%}"

    @property
    def principle(self) -> str:
        bests = self.supported_bests.values()
        if all(part.extent == "none" for part in self.participation.values()):
            return "Nobody put one option above another, so nothing speaks for this one."
        if len(bests) == len(self.bests) and all(np.array_equal(b.x, self.x) for b in bests):
            return "This is the own best of everybody who counts."
        who = "on average" if self.rule == "mean" else "for the person who is worst off"
        return (
            f"Of what the fewest people ruled out, this is best {who}. A share of 100% is a "
            "person's own best, as far as their answers show, and 0% their worst or one that they "
            "ruled out."
        )

    def concession(self, person: str) -> str:
        """What that person gives up, beside their own best."""
        if person not in self.supported_bests:
            return f"{person} said too little to tell what they give up."
        best = self.bests[person]
        spans = np.abs(self.ranges.ideal - self.ranges.nadir)
        losses = self.problem.signs * (best.z - self.z) / np.where(spans > 0, spans, np.inf)
        given_up = [
            f"{o.title} {o.text(self.z[i], spans[i])} in place of {o.text(best.z[i], spans[i])}"
            for i, o in enumerate(self.problem.objectives)
            if losses[i] > _NOTABLE or (np.isnan(self.z[i]) and not np.isnan(best.z[i]))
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
        if given_up:
            return f"{person} settles for {display.joined(given_up)}."
        if np.array_equal(best.x, self.x):
            return f"{person} gets their own best."
        is_slight = self.shares[person] >= 1 - 2 * _NOTABLE
        loss = "gives up next to nothing" if is_slight else "would rather have another"
        return f"{person} {loss}."

    def disagreements(self) -> list[str]:
        """Where the people differ by more than their answers leave in doubt."""
        found = [self._on_objective(objective.name) for objective in self.problem.objectives]
        found += [self._on_trait(place) for place in range(len(self.problem.program.traits))]
        return [sentence for sentence in found if sentence]

    @property
    def without_disagreement(self) -> str:
        """What can be said if the answers show none."""
        if sum(part.extent == "enough" for part in self.participation.values()) < 2:
            return "There are too few answers to tell whether the people differ."
        return "The answers are too uncertain to name a difference. That need not mean agreement."

    def _on_objective(self, name: str) -> str:
        concerns = {
            person: share
            for person, best in self.supported_bests.items()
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
        for person, best in self.supported_bests.items():
            tastes = [t for t in best.learned.get("tastes", ()) if t["trait"] == trait.name]
            if ends := clear_ends(tastes):
                level = ends[1]["level"] if trait.levels else trait.text(ends[1]["level"])
                favourites.setdefault(level, []).append(person)
        if len(favourites) < 2:
            return ""
        sides = (f"{level} for {display.joined(people)}" for level, people in favourites.items())
        return f"The favourite {trait.name} differs: {'; '.join(sides)}."

    def to_dict(self) -> dict[str, Any]:
        """Plain data. It holds nobody's answers."""
        bests = {p: plain_solution(self.problem, b.z, b.x, b.errors) for p, b in self.bests.items()}
        return plain_solution(self.problem, self.z, self.x, self.errors) | {
            "rule": self.rule,
            "shares": dict(self.shares),
            "bests": bests,
            "notes": list(self.notes),
        }

    def as_seen_by(self, person: str | None) -> dict[str, Any]:
        """`to_dict`, with None for each share and best that is not theirs to see, or not known."""
        plain, seen = self.to_dict(), self.bests_seen_by(person)
        plain["bests"] = {p: own if p in seen else None for p, own in plain["bests"].items()}
        return plain | {"shares": self.known_shares}

    @property
    def known_shares(self) -> dict[str, float | None]:
        """The shares, where they are known, to a whole percent, as they are shown."""
        is_blank = {
            p for p, part in self.participation.items() if part.extent == "none" and self.shares[p]
        }
        return {p: None if p in is_blank else round(share, 2) for p, share in self.shares.items()}

    def summary(self) -> display.Summary:
        spans = np.abs(self.ranges.ideal - self.ranges.nadir)

        def texts(result: Result | GroupResult) -> list[str]:
            values = zip(self.problem.objectives, result.z, spans, strict=True)
            facts = self.problem.facts_of(result.x).values()
            return [*(o.text(z, span) for o, z, span in values), *facts, result.label or ""]

        rows = [["together", "", *texts(self)]]
        for person, best in self.bests.items():
            own = texts(best) if person in self.supported_bests else [""] * len(texts(best))
            rows.append([f"{person} alone", self.share_text(person), *own])
        header = ["", "share of the joint result", *(o.heading for o in self.problem.objectives)]
        header += [*self.problem.facts_of(self.x), ""]
        count = len(self.shares)
        title = f"Result for {count} {'people' if count > 1 else 'person'}"
        title += f": {self.label}" if self.label else ""
        notes = [self.principle, *map(self.concession, self.bests), *self.disagreements()]
        return display.Summary(title, header, rows, [*notes, *self.notes])
