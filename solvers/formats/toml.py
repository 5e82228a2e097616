"""prefnet's own problem format."""

import math
import re
import tomllib
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np

from solvers import checks
from solvers.errors import PrefnetError, quote, suggest
from solvers.formulas.parser import NAME
from solvers.formulas.program import Formulas
from solvers.problem import Problem
from solvers.statements.objective import Objective
from solvers.statements.region import Region

_TYPES = ("continuous", "integer", "binary")
# Word processors swap these in, and TOML does not take them outside strings.
_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "„": '"', "\u00a0": " ", "\u2212": "-"})


def parse_toml(text: str) -> dict[str, Any]:
    """The TOML document in `text`, or an error with its line and column."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_with_quoted_keys(text.translate(_TYPOGRAPHY)))
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        source = f", in {quote(text.split(chr(10))[int(line[1]) - 1].strip())}" if line else ""
        raise PrefnetError(f"this is not valid TOML: {error}{source}.") from None
    except RecursionError:
        raise PrefnetError("brackets are nested too deeply.") from None


def _with_quoted_keys(text: str) -> str:
    """TOML wants quotes around a key with an accent, which few people know."""
    return re.sub(r"(?m)^([ \t]*)(\w+)(?=[ \t]*=)", r'\1"\2"', text)


def read_toml(text: str) -> Problem:
    return _Reader(unicodedata.normalize("NFC", text)).problem()


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text

    def locate(self, section: str, name: str) -> str:
        """The words "line N, " for where `name` is defined, or nothing if that is not found."""
        heading = re.search(rf"(?im)^[ \t]*\[[ \t]*{section}", self.text) if section else None
        key = rf"""(?m)^[ \t]*(\[+(\w+\.)?)?["']?{re.escape(name)}["']?[ \t]*[=\].]"""
        match = re.compile(key).search(self.text, heading.start() if heading else 0)
        return f"line {self.text.count(chr(10), 0, match.start()) + 1}, " if match else ""

    def error(self, section: str, name: str, cause: str) -> PrefnetError:
        what = section.removesuffix("s") or "key"
        return PrefnetError(f"{self.locate(section, name)}{what} {quote(name)}: {cause}")

    def fields(self, section: str, name: str, entry: Any, known: Collection[str]) -> dict[str, Any]:
        if not isinstance(entry, dict):
            example = "{ min = 0 }" if section == "variables" else '{ maximize = "2*x" }'
            raise self.error(section, name, f"expected a table such as {example}.")
        for key in entry:
            if key.lower() not in known:
                raise self.error(section, name, f"unknown key {quote(key)}. {suggest(key, known)}")
        lowered = {key.lower(): value for key, value in entry.items()}
        if len(lowered) < len(entry):
            raise self.error(section, name, "a key is given twice.")
        return lowered

    def problem(self) -> Problem:
        known = ("name", "variables", "objectives", "constraints")
        document: dict[str, Any] = {}
        for key, value in parse_toml(self.text).items():
            if key.lower() not in known:
                raise self.error("", key, f"unknown key. {suggest(key, known)}")
            if key.lower() in document:
                raise self.error("", key, "it is given twice.")
            if not isinstance(value, str if key.lower() == "name" else dict):
                expected = "text in quotes" if key.lower() == "name" else f"a [{key}] section"
                raise self.error("", key, f"expected {expected}.")
            document[key.lower()] = value
        for section in ("variables", "objectives"):
            if not document.get(section):
                raise PrefnetError(f"the [{section}] section is missing or empty.")
        variables = tuple(document["variables"])
        bounds = [self.variable(*item) for item in document["variables"].items()]
        objectives = dict(self.objective(*item) for item in document["objectives"].items())
        constraints = document.get("constraints", {})
        for name, text in constraints.items():
            if not isinstance(text, str):
                raise self.error("constraints", name, 'expected text such as "x + y <= 4".')
        formulas = {objective.name: text for objective, text in objectives.items()}
        box = Region.box(*map(np.array, zip(*bounds, strict=True)))
        program = Formulas(variables, box, formulas, constraints, self.locate)
        return Problem(tuple(objectives), variables, program, document.get("name", ""))

    def variable(self, name: str, entry: Any) -> tuple[float, float, bool]:
        if not re.fullmatch(NAME, name):
            cause = "a name has letters, digits and underscores, and does not start with a digit."
            raise self.error("variables", name, cause)
        given = self.fields("variables", name, entry, ("min", "max", "type"))
        kind = str(given.get("type", "continuous")).strip().lower()
        if kind not in _TYPES:
            cause = f"unknown type {quote(kind)}. {suggest(kind, _TYPES)}"
            raise self.error("variables", name, cause)
        lower, upper = given.get("min", -math.inf), given.get("max", math.inf)
        for key, limit, open_end in (("min", lower, -math.inf), ("max", upper, math.inf)):
            if limit != open_end and not checks.is_number(limit):
                raise self.error("variables", name, f"{key} must be a number, not {quote(limit)}.")
        if kind == "binary":
            lower, upper = max(lower, 0), min(upper, 1)
        return float(lower), float(upper), kind != "continuous"

    def objective(self, name: str, entry: Any) -> tuple[Objective, str]:
        given = self.fields("objectives", name, entry, (*checks.SENSES, "unit"))
        unit = given.pop("unit", "")
        if len(given) != 1:
            raise self.error("objectives", name, "give exactly one of maximize and minimize.")
        ((word, text),) = given.items()
        if not isinstance(text, str) or not isinstance(unit, str):
            raise self.error("objectives", name, "the formula and the unit go in quotes.")
        return Objective(name, checks.SENSES[word], unit), text
