"""Random small groups beside brute force: who ruled out what, and whether each sentence is true."""

import re
from itertools import combinations

import numpy as np
import pytest

from prefnet import Group, PrefnetError, Problem

pytestmark = pytest.mark.hasty

COLUMNS = ["price", "stars"]
SIGNS = np.array([-1, 1])


class Tally:
    """What one simulated person has said, kept apart from their study."""

    def __init__(self):
        self.vetoes, self.limits, self.ratings, self.taken = set(), {}, set(), None

    def allows(self, name, z):
        return name not in self.vetoes and all(meets(z, *own) for own in self.limits.items())


def meets(z, column, value):
    place = COLUMNS.index(column)
    return SIGNS[place] * z[place] >= SIGNS[place] * value


def take_part(study, rows, rng, favourite):
    tally = Tally()
    while (question := study.ask()) is not None:
        names, action = question.names, rng.choice(list("rrrrvvltsf"))
        if favourite in names:
            action = "t"
        if action == "r":
            ratings = [rng.choice([20, 50, 50, 90, None]) for _ in names]
            ratings[0] = "unacceptable" if rng.random() < 0.2 else ratings[0] or 50
            study.tell(ratings)
            tally.vetoes |= {names[0]} if ratings[0] == "unacceptable" else set()
            tally.ratings |= {0 if r == "unacceptable" else r for r in ratings if r is not None}
        elif action == "v":
            study.reject(name := str(rng.choice(names)))
            tally.vetoes.add(name)
        elif action == "l":
            column = rng.integers(2)
            value = float(rng.choice([z[column] for z in rows.values()]))
            try:
                study.limit(COLUMNS[column], value)
                tally.limits[COLUMNS[column]] = value
            except PrefnetError:
                continue
        elif action == "t":
            tally.taken = favourite if favourite in names else str(rng.choice(names))
            study.accept(tally.taken)
        elif action == "s":
            study.tell("skip")
        else:
            study.finish()
    return tally


def check_note(note, result, tallies, rows):
    if found := re.fullmatch(
        r"Every solution is ruled out by somebody, and this one by (.*)\.", note
    ):
        objectors = [p for p, t in tallies.items() if not t.allows(result.label, result.z)]
        assert re.split(", | and ", found[1]) == objectors
        assert not any(all(t.allows(*row) for t in tallies.values()) for row in rows.items())
    elif note.startswith("No solution meets"):
        limits = [(c, tallies[p].limits[c]) for p, c in re.findall(r"(\w+)’s limit on (\w+)", note)]

        def is_possible(some):
            return any(all(meets(z, *limit) for limit in some) for z in rows.values())

        assert not is_possible(limits)
        assert all(map(is_possible, combinations(limits, len(limits) - 1)))
        assert not re.search(r"\d", note)
    elif "put no option above another" in note:
        tally = tallies[note.split()[0]]
        assert (len(tally.ratings) < 2, tally.taken) == (True, None)
    elif "said too little to order" in note:
        assert tallies[note.split()[0]].limits
    elif "took an option" in note:
        assert tallies[note.split()[0]].taken
    else:
        count = int(re.search(r"answered only (\d+) question", note)[1])
        assert 0 < count <= result.bests[note.split()[0]].questions


def check_concession(person, result, tally):
    said, best = result.concession(person), result.bests[person]
    if tally.taken:
        assert (best.label, person in result.supported_bests) == (tally.taken, True)
    elif len(tally.ratings) < 2 and best.questions:
        assert person not in result.supported_bests
    if person not in result.supported_bests:
        assert said.endswith("too little to tell what they give up.")
        return
    is_theirs = best.label == result.label
    assert said.endswith("gets their own best.") == is_theirs
    assert (result.shares[person] == 1) == (is_theirs and tally.allows(result.label, result.z))
    for column, joint, own in re.findall(r"(price|stars) (\d+) in place of (\d+)", said):
        place = COLUMNS.index(column)
        assert (float(joint), float(own)) == (result.z[place], best.z[place])
        assert SIGNS[place] * (best.z[place] - result.z[place]) > 0


@pytest.mark.parametrize("seed", range(40))
def test_a_random_group_beside_brute_force(seed):
    rng = np.random.default_rng(seed)
    stars = rng.integers(1, 7, rng.integers(4, 9))
    points = np.c_[10 * stars + 10 * rng.integers(0, 3, len(stars)), stars]
    rows = {f"row{letter}": z for letter, z in zip("abcdefgh", points, strict=False)}
    problem = Problem.from_points(points, ["min", "max"], names=COLUMNS, labels=list(rows))
    people = ["north", "south", "west"][: 2 + seed % 2]
    rule = "mean" if seed % 3 == 0 else "worst-off"
    group = Group(problem, people, rule=rule, rounds=3, candidates=3, seed=seed)
    first = group["north"].ask()
    favourite = first.names[-1] if first and seed % 5 == 0 else None
    tallies = {person: take_part(group[person], rows, rng, favourite) for person in people}
    result = group.result

    objections = {n: sum(not t.allows(n, z) for t in tallies.values()) for n, z in rows.items()}
    assert objections[result.label] == min(objections.values())
    if len(taken := {tally.taken for tally in tallies.values()}) == 1 and None not in taken:
        assert {result.label} == taken
    else:
        gains = SIGNS * (points - result.z)
        beating = np.array(list(rows))[(gains >= 0).all(axis=1) & gains.any(axis=1)]
        assert all(objections[name] > objections[result.label] for name in beating)
    for note in result.notes:
        check_note(note, result, tallies, rows)
    limits = [limit for tally in tallies.values() for limit in tally.limits.items()]
    can_hold = any(all(meets(z, *limit) for limit in limits) for z in points)
    assert any("No solution meets" in note for note in result.notes) != can_hold
    assert any("ruled out by somebody" in n for n in result.notes) == bool(min(objections.values()))
    for person, tally in tallies.items():
        check_concession(person, result, tally)
        assert tally.allows(result.label, result.z) or result.shares[person] == 0
    if result.principle == "This is the own best of everybody who counts.":
        assert {best.label for best in result.bests.values()} == {result.label}
    elif "this is best" in result.principle:
        merit = (np.mean if rule == "mean" else np.min)(result.row_shares, axis=0)
        free = problem.table.front(problem.signs, np.array(list(objections.values())) == 0)
        assert merit[list(rows).index(result.label)] >= merit[free].max(initial=0) - 2e-3


def test_on_a_program_a_taken_option_counts_and_one_that_all_take_wins():
    def group_of(*options):
        group = Group(Problem.linear(np.eye(2), [[1, 1]], [1]), ["north", "south"])
        question = group["north"].ask()
        order = question.options[:, 0].argsort()
        for person, option in zip(group, options, strict=True):
            group[person].accept(int(order[option]))
        return group.result, question.options[order]

    result, options = group_of(1, 1)
    assert (result.z.tolist(), result.shares) == (options[1].tolist(), {"north": 1, "south": 1})
    result, options = group_of(0, -1)
    assert options[0, 0] + 0.1 < result.z[0] < options[-1, 0] - 0.1
