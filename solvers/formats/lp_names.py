"""Whether `a-b` in an LP file is one name or a subtraction.

Gurobi writes names as they are and puts spaces around every sign. CPLEX needs no spaces.
"""

import re
from collections.abc import Sequence

from solvers.errors import PrefnetError, quote

_START = r"[^\s\d:+\-<>=≤≥*^\[\].]"
_WORD = re.compile(rf"(?<!\S){_START}[^\s:<>=≤≥*^]*")
_BRACKETS = re.compile(r"\[[^\s\[\]]*\]|\([^\s()]*\)")
# A label starts a word. Trying it from within one would take quadratic time.
_LABEL = re.compile(r"(?<!\S)\S+\s*:|\b(?:priority|weight|abstol|reltol)\s*=\s*\S+", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?<![^\s<>=≤≥])[-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf(?:inity)?)(?![^\s<>=≤≥])", re.I
)
# A plus that touches a word, a minus or a coefficient before a name, or a name beside a relation.
_TIGHT = re.compile(r"\S\+|(?<!\S)[-+\d.]\S|[^\s<>=≤≥][<>=≤≥]")


def names_with_signs(lines: Sequence[tuple[int, str, bool]]) -> set[str]:
    """The words with a sign inside that are names.

    Each line has its number, its text, and whether it only lists variables, as bounds do.
    """
    plain, listed, doubtful, is_tight = set[str](), set[str](), dict[str, int](), False
    for number, line, is_list in lines:
        text = _NUMBER.sub(" ", _LABEL.sub(" ", line))
        is_tight = is_tight or (not is_list and bool(_TIGHT.search(_BRACKETS.sub("_", text))))
        for word in _WORD.findall(text):
            if not re.search("[-+]", _BRACKETS.sub("_", word)):
                plain.add(word)
            elif is_list:
                listed.add(word)
            else:
                doubtful.setdefault(word, number)
    for word, number in () if is_tight and not listed else doubtful.items():
        parts = {part.lstrip("0123456789.") for part in re.split("[-+]", word)}
        if word not in listed and (is_tight or parts & plain):
            raise PrefnetError(
                f"line {number}: {quote(word)} could be one name or a subtraction. Put spaces "
                "around the sign, or list it under Bounds if it is a name."
            )
        listed.add(word)
    return listed
