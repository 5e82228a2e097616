"""Which options a wide table has, and their columns: price1, price_bus or BUS_PRICE."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache

from solvers.errors import PrefnetError, quote
from solvers.reading.cells import folded
from solvers.reading.sheet import Sheet

OPTION = "option"  # in a wide table, the category that says which of the options it is
# Columns that are worked out from the options' own.
_DERIVED = re.compile(
    r"diff(erence)?|delta|gap|ratio|mean|avg|average|sum|total|min|max|range|chosen"
)


def _is_odd(option: str, others: Collection[str], name_count: int) -> bool:
    """Whether it is more likely another attribute, as in "bus_access_time" and "price per km"."""
    words = re.split(r"[ _]", option)
    has_other = len(words) > 1 and (words[0] in others or words[-1] in others)
    return has_other or (name_count == 1 and " " in option)


class Headings:
    """`options` is [""] for a long table. `candidates` have a column for any of the `names`.

    An option has a column for each name, unless it is `stated` or somebody `picked` it.
    """

    def __init__(
        self,
        sheet: Sheet,
        names: Sequence[str],
        stated: Sequence[str] = (),
        picked: Collection[str] = (),
    ) -> None:
        self.sheet = sheet
        self.stated = [folded(option) for option in stated]
        self.options = [""]
        self.candidates: list[str] = []
        self.left_out: list[str] = []  # those of them that look like options
        self.is_option_first = False
        self._titles = [(folded(heading), i) for i, heading in enumerate(sheet.header)]
        self._titles += [(folded(n), i) for i, others in enumerate(sheet.aliases) for n in others]
        self._found = cache(self._find)
        names = [name for name in names if folded(name) != OPTION] or names
        names = [name for name in names if not self.has(name)]
        for self.is_option_first in (False, True) if names else ():
            if len(options := self._options_of(names, picked)) > 1:
                self.options = sorted(options, key=lambda option: (len(option), option))
                break

    def _options_of(self, names: Sequence[str], picked: Collection[str]) -> set[str]:
        found = [self.of(name) for name in names]
        places = sorted((column, option) for own in found for option, column in own.items())
        every = dict.fromkeys(option for _, option in places)
        if self.stated:
            self.candidates = list(every)
            return set(every)
        self.candidates = [o for o in every if o in picked or not _DERIVED.fullmatch(o)]
        complete = {option for option in self.candidates if all(option in own for own in found)}
        # One name alone makes an option of any heading that ends in it, such as "response_time".
        is_loose = self.is_option_first and len(names) == 1 and len(complete & {*picked}) > 1
        plain = {o for o in complete if not (is_loose or _is_odd(o, complete, len(names)))}
        chosen = set(self.candidates).intersection(picked)
        options = plain | chosen if len(complete) > 1 else set(self.candidates)
        for option in self.candidates if len(options) > 1 else ():
            if option not in options and 2 * sum(option in own for own in found) >= len(names):
                self.left_out.append(option)
        return options

    @property
    def is_wide(self) -> bool:
        return len(self.options) > 1

    def has(self, name: str) -> bool:
        """Whether it is one column's name."""
        return folded(name) in map(folded, self.sheet.header) or len(self.sheet.known_as(name)) == 1

    def of(self, name: str) -> dict[str, int]:
        """The columns for `name`, by whatever stands for an option in their headings."""
        return self._found(name, self.is_option_first)

    def _find(self, name: str, is_option_first: bool) -> dict[str, int]:
        stem = re.escape(folded(name))
        if self.stated:
            option = "|".join(map(re.escape, self.stated))
            pattern = rf"{stem}[ _.]?({option})|({option})[ _.]?{stem}"
        elif is_option_first:
            pattern = rf"(\w[\w -]*)[ _.]{stem}"
        else:
            pattern = rf"{stem}(?:[ _.]?(\d+)|[ _.](\w[\w -]*)|([a-z]))"
        found: dict[str, int] = {}
        for title, column in self._titles:
            match = re.fullmatch(pattern, title)
            if match and found.setdefault(match[match.lastindex or 0], column) != column:
                other = self.sheet.header[found[match[match.lastindex or 0]]]
                raise PrefnetError(
                    f"In {self.sheet.path}, {quote(other)} and {quote(self.sheet.header[column])} "
                    f"both stand for one option's {quote(name)}."
                )
        return found

    def columns(self, name: str) -> list[int | None]:
        """Each option's column for `name`, or None where it has none. Some option has one."""
        if not self.is_wide:
            return [self.sheet.column(name)]
        found = [self.of(name).get(option) for option in self.options]
        if any(column is not None for column in found):
            return found
        self.sheet.column(name)
        raise PrefnetError(
            f"{self.sheet.path} has one set a row, so each option needs its own {quote(name)}, "
            f"such as {quote(self.title(name, self.options[0]))}."
        )

    def either_way(self, name: str, codes: Mapping[str, str]) -> list[int | None]:
        """Each option's column or None, with the option or its code on either side of `name`."""
        found = []
        stem = re.escape(folded(name))
        for option in self.options:
            words = [option, *(code for code, meant in codes.items() if meant == option)]
            own = "|".join(map(re.escape, words))
            pattern = rf"{stem}[ _.]?(?:{own})|(?:{own})[ _.]?{stem}"
            found.append(next((i for t, i in self._titles if re.fullmatch(pattern, t)), None))
        return found

    def title(self, name: str, option: str) -> str:
        """A heading for something about `option`."""
        return f"{name}_{option}" if option[1:] and not option.isdigit() else f"{name}{option}"

    def stem_of(self, heading: str) -> str:
        """The "av" of "av_van" or "VAN_AV"; any other name as it is."""
        for option in map(re.escape, self.options if self.is_wide and self.has(heading) else ()):
            match = re.fullmatch(rf"(.+?)[ _.]?{option}|{option}[ _.]?(.+)", folded(heading))
            if match and not self.of(heading):
                return match[1] or match[2]
        return heading
