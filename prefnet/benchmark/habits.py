"""The ways in which a simulated person's answers depart from what they want."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from solvers import checks
from solvers.errors import PrefnetError, quote

# A person with a little of most habits.
HUMAN = {"rounding": 5, "relative": 0.5, "shift": 5, "slips": 0.05}
# Between the median real person's noise in pairs and in ratings; see `experiments.real_noise`.
TYPICAL = {"noise": 0.1, "rounding": 5, "relative": 0.3, "slips": 0.02}
_PRESETS: dict[str, Mapping[str, float]] = {"": {}, "human": HUMAN, "typical": TYPICAL}
_STEERS = ("aims", "critiques", "accepts", "states_limits")


@dataclass(frozen=True)
class Habits:
    noise: float = 0.0  # each judgment's standard deviation, as a share of the scale
    rounding: float = 0.0  # ratings are multiples of this
    relative: float = 0.0  # the share of a rating that comes from its place in the round's range
    by_rank: float = 0.0  # the share that comes from its rank in the round
    shift: float = 0.0  # the standard deviation, in points, of a round's ratings moving together
    slips: float = 0.0  # the chance that a rating, a place in a ranking or a pick is random
    settling: float = 0.0  # the share of another preference in round one; half of it in round two
    ignores: int | None = None  # an objective that the person does not care about
    aims: float = 0.0  # the chance that an answer is followed by a rough aim
    critiques: float = 0.0  # the chance of a critique of the favourite instead
    accepts: float = 0.0  # the chance of taking the favourite, once little is said to be left
    states_limits: float = 1.0  # the chance of stating a limit that an option breaks

    def __post_init__(self) -> None:
        for name in ("noise", "rounding", "shift"):
            checks.positive(getattr(self, name), name, or_zero=True)
        for name in ("relative", "by_rank", "slips", "settling", *_STEERS):
            if checks.positive(getattr(self, name), name, or_zero=True) > 1:
                raise PrefnetError(f"{name} is a share, from 0 to 1; got {getattr(self, name)}.")
        if self.relative + self.by_rank > 1:
            raise PrefnetError(
                "relative and by_rank are shares of one rating, so at most 1 in all."
            )
        if self.ignores is not None:
            checks.whole(self.ignores, "ignores", 0)

    @classmethod
    def of(cls, given: Any, **defaults: float) -> Habits:
        """Habits from None, a dict, or text such as "typical" or "rounding=5, slips=0.05"."""
        if isinstance(given, str):
            entries = [_parsed(entry) for entry in given.split(",")]
            if noise := defaults.get("noise"):  # the caller's own is not overruled by a preset's
                entries = [{**own, "noise": noise} if own is TYPICAL else own for own in entries]
            given = {name: value for entry in entries for name, value in entry.items()}
        if given is not None and not isinstance(given, Mapping):
            raise PrefnetError(f"habits must be a dict or text, not {type(given).__name__}.")
        for name in given or ():
            checks.one_of(name, "habit", [field.name for field in fields(cls)])
        settings: dict[str, Any] = {**defaults, **(given or {})}
        return cls(**settings)


def _parsed(entry: str) -> Mapping[str, float]:
    name, _, text = (part.strip() for part in entry.partition("="))
    if not text and name in _PRESETS:
        return _PRESETS[name]
    try:
        return {name.replace("-", "_"): int(text) if text.isdecimal() else float(text)}
    except ValueError:
        raise PrefnetError(
            'A habit is "typical", "human" or NAME=NUMBER, such as slips=0.05, '
            f"not {quote(entry.strip())}."
        ) from None
