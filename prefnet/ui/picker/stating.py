"""From a preview in which nothing is open any more to a problem, and from a problem back."""

from __future__ import annotations

import csv
import io
from collections import Counter

from prefnet.ui.picker.choices import PickerChoices
from prefnet.ui.picker.guesses import ASK
from prefnet.ui.picker.layout import SheetLayout
from prefnet.ui.picker.odd_cells import UNKNOWN, VALUE
from prefnet.ui.picker.preview import Pick, Preview, on_the_page
from solvers.errors import PrefnetError, counted, listing, quote
from solvers.problem import Problem
from solvers.reading.cells import folded
from solvers.reading.text import Upload, stem_of
from solvers.reading.units import read_amount
from solvers.statements.alternatives import ColumnRoles, Criterion, on_far_target, read_alternatives
from solvers.statements.objective import Objective
from solvers.statements.table import Table

_IN_ORDER = ("max", "levels", "min", "target")  # as `Problem.from_table` has its objectives


def problem_of(preview: Preview, folder: str | None, source: tuple[str, str] | None) -> Problem:
    """The problem that a preview states. `folder` holds the pictures."""
    _check(preview)

    def named(role: str) -> list[str]:
        return [pick.name for pick in preview.picks if pick.role.value == role]

    criteria = [_criterion(p) for role in _IN_ORDER for p in preview.picks if p.role.value == role]
    if len(criteria) < 2:
        raise PrefnetError("Pick at least two columns in which more or less is better.")
    if len(named("picture")) > 1:
        raise PrefnetError("Only one column can have the pictures.")
    picture = next(iter(named("picture")), None)
    wanted = ColumnRoles(criteria, named("label"), named("free"), named("category"), picture, True)
    sheet = preview.used.without(())
    sheet.is_reviewed = True
    if preview.left_out:
        sheet.note(counted("Rows left out of the table", preview.whole.lines(preview.left_out)))
    for place, meanings in sheet.meanings.items():
        said = [f"{quote(t) if t else 'a blank'} as {m or 'unknown'}" for t, m in meanings.items()]
        more = ", and others" * (len(said) > 5)
        sheet.note(f"In {quote(sheet.header[place])}, you read {', '.join(said[:5])}{more}.")
    objectives, table = read_alternatives(sheet, wanted, False, folder)
    return Problem(objectives, ("row",), table, stem_of(sheet.path), source)


def _check(preview: Preview) -> None:
    picks = preview.picks
    if not len(preview.used):
        raise PrefnetError("Every row is left out. Tick those that are options.")
    for name, count in Counter(map(folded, preview.used.header)).items():
        if count > 1:
            raise PrefnetError(f"Two columns are named {quote(name)}. Give each a name of its own.")
    if unsure := [pick.name for pick in picks if pick.role.value == ASK]:
        them = "it" if len(unsure) == 1 else "them"
        raise PrefnetError(f"Say what is better in {listing(unsure)}, or leave {them} out.")
    for pick in (pick for pick in picks if pick.is_compared):
        if pick.numbers and (fault := pick.numbers.fault):
            raise PrefnetError(on_the_page(fault))
        if odd := [cells for cells in pick.odd if cells.is_open]:
            what = " and ".join(f"{cells.title} ({cells.lines})" for cells in odd[:3])
            raise PrefnetError(f"In {quote(pick.name)}, say what {what} means.")


def _criterion(pick: Pick) -> Criterion:
    role = pick.role.value
    if role == "levels":
        places = {control.value: word for word, control in pick.places.items()}
        worst_first = [str(place) for place in range(len(pick.places), 0, -1)]
        if len(places) < 2 or places.keys() != set(worst_first):
            raise PrefnetError(f"Give each word of {quote(pick.name)} a place of its own.")
        return Criterion(pick.name, "max", [places[place] for place in worst_first])
    if role == "target":
        return Criterion(pick.name, "min", None, _target(pick))
    return Criterion(pick.name, role)


def _target(pick: Pick) -> float:
    text, amounts = pick.target.value.strip(), pick.numbers and pick.numbers.amounts
    if not (text and amounts):
        raise PrefnetError(f"Give the best value of {quote(pick.name)} as a number.")
    objective = Objective(pick.name, unit=amounts.unit, style=amounts.style)
    try:
        target = objective.parsed(text)
    except PrefnetError as error:
        raise PrefnetError(f"The best value of {quote(pick.name)}: {error}") from None
    typed, unit = read_amount(text), objective.spoken[1]
    is_bare = not (typed.unit or typed.numeral.unit)
    if unit and is_bare and (doubt := on_far_target(objective, amounts.values, target)):
        raise PrefnetError(f"{doubt} Type it with its unit.")
    return target


def as_picked(problem: Problem) -> tuple[Upload, SheetLayout, PickerChoices] | None:
    """A file and choices that give the `problem` again; None if it has not kept all its cells."""
    table = problem.table
    if not (table and table.details and problem.variables == ("row",)):
        return None
    header = table.details.header
    is_whole = len(table.details.cells) == len(table.points)
    if not (is_whole and {criterion.name for criterion in problem.criteria} <= set(header)):
        return None
    roles = {header[place]: "label" for place in table.details.used}
    roles |= {trait.name: "category" if trait.levels else "free" for trait in table.traits}
    roles |= {header[table.pictures.column]: "picture"} if table.pictures else {}
    choices = PickerChoices(trusts_rows=True)
    for objective in problem.objectives:
        roles[objective.name] = "target" if objective.target else objective.sense
        if objective.target:
            choices.said["target", objective.name] = objective.target_text
        elif objective.levels not in ((), ("no", "yes")):
            roles[objective.name] = "levels"
            best_first = objective.levels[:: -1 if objective.sense == "max" else 1]
            choices.orders[objective.name] = list(best_first)
    choices.said |= {("role", heading): roles.get(heading, "") for heading in header}
    for place, meanings in table.details.meanings.items():
        for text, meaning in meanings.items():
            about = (header[int(place)], text)
            way = meaning if meaning in ("no", "yes") else VALUE if meaning else UNKNOWN
            choices.said |= {("odd", *about): way, ("value", *about): meaning}
    styles = [criterion.style for criterion in problem.criteria]
    decimal = "," if any(style.mark == "," for style in styles) else "."
    layout = SheetLayout(encoding="utf-8", delimiter=",", turned="no", header="1", decimal=decimal)
    return Upload(f"{problem.name or 'table'}.csv", _as_csv(table)), layout, choices


def _as_csv(table: Table) -> bytes:
    """Each row keeps its number, and the addresses behind its cells get columns of their own."""
    assert table.details is not None
    links = table.details.links
    linked = list(dict.fromkeys(name for own in links.values() for name in own))
    text = io.StringIO()
    writer, written = csv.writer(text), 1
    writer.writerow([*table.details.header, *(f"{name} (link)" for name in linked)])
    for position, x in enumerate(table.x):
        number = written + 1 if table.lines is None else max(written + 1, table.lines[position])
        text.write("\r\n" * (number - written - 1))
        own = links.get(str(int(x[0])), {})
        writer.writerow([*table.cells_as_seen(x), *(own.get(name, "") for name in linked)])
        written = number
    return text.getvalue().encode(errors="replace")
