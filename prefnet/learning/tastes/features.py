"""From options' attributes to the features that tastes multiply."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field
from scipy.linalg import helmert
from scipy.special import expit

from prefnet.data.attributes import Attribute, is_outside
from prefnet.learning.tastes import curves
from solvers.checks import Array

_SHARP = 2.0  # of the bend that keeps a taste positive


class Coding(Struct):
    """How one attribute becomes features. A number x counts as (x − `centre`) / `unit`."""

    attribute: Attribute
    centre: float = 0.0
    unit: float = 1.0  # negative where less is better
    knots: list[float] = field(default_factory=lambda: [0.0, 1.0])
    slopes: list[float] = field(default_factory=lambda: [1.0])
    bow: list[float] = field(default_factory=list)  # a quadratic's coefficients
    usual: tuple[float, float] = (0.0, 1.0)  # the range that nearly all options lie in

    @classmethod
    def of(cls, attribute: Attribute, values: Array) -> Coding:
        values = values[np.isfinite(values)]
        if attribute.levels or not len(values):
            return cls(attribute)
        # Beyond these lie codes for "missing" and other wild values, which must not set the unit.
        usual = np.clip(values, *np.quantile(values, [0.01, 0.99]))
        unit = float(usual.std() or values.std() or 1.0) * (-1 if attribute.kind == "min" else 1)
        centre = float(np.median(values))
        knots = curves.knots_for((values - centre) / unit)
        coding = cls(attribute, centre, unit, knots.tolist(), [1.0] * (len(knots) - 1))
        ends = (
            np.array([usual.min(), usual.max()] if np.ptp(usual) else [values.min(), values.max()])
            - centre
        ) / unit
        coding.usual = (float(ends[0]), float(ends[1]))
        if attribute.kind == "free" and len(knots) > 2:
            scaled = (usual - centre) / unit
            line = np.polynomial.polynomial.polyfit(scaled, scaled**2, 1)
            rest = scaled**2 - np.polynomial.polynomial.polyval(scaled, line)
            coding.bow = (np.r_[-line, 1] / (2 * rest.std() or 1.0)).tolist()
        return coding

    @property
    def width(self) -> int:
        return len(self.attribute.levels) - 1 if self.attribute.levels else 1 + bool(self.bow)

    @property
    def contrasts(self) -> Array:
        """The features (levels + 1, width) of each level, which sum to 0, and of a blank."""
        return np.asarray(np.r_[helmert(self.width + 1).T, np.zeros((1, self.width))])

    def pieces(self, values: Array) -> Array:
        """(n, pieces), counted from the centre, and 0 where there is no value."""
        knots = np.array(self.knots)
        found = curves.pieces((values - self.centre) / self.unit, knots)
        return np.asarray(np.nan_to_num(found - curves.pieces(np.zeros(1), knots)))

    def features(self, values: Array) -> Array:
        """(n, width). A number of no known direction also has a bow, for a peak or a trough."""
        if self.attribute.levels:
            return np.asarray(self.contrasts[np.nan_to_num(values, nan=-1).astype(int)])
        columns = [self.pieces(values) @ self.slopes]
        if self.bow:
            scaled = np.clip((values - self.centre) / self.unit, self.knots[0], self.knots[-1])
            columns.append(np.nan_to_num(np.polynomial.polynomial.polyval(scaled, self.bow)))
        return np.column_stack(columns)


class Features(Struct):
    """Each attribute's features; then one for "none of these", and one for the level of ratings."""

    codings: list[Coding]
    has_outside: bool
    has_level: bool

    @classmethod
    def of(cls, attributes: Sequence[Attribute], points: Array, *, has_level: bool) -> Features:
        codings = [Coding.of(a, values) for a, values in zip(attributes, points.T, strict=True)]
        return cls(codings, bool(is_outside(points, attributes).any()), has_level)

    @property
    def attributes(self) -> list[Attribute]:
        return [coding.attribute for coding in self.codings]

    @property
    def starts(self) -> Array:
        """Where each attribute's features begin, and where the last one's end."""
        return np.cumsum([0, *(coding.width for coding in self.codings)])

    @property
    def size(self) -> int:
        return int(self.starts[-1]) + self.has_outside + self.has_level

    @property
    def signed(self) -> Array:
        """The features that nobody dislikes."""
        return np.asarray(self.starts[:-1][[a.is_signed for a in self.attributes]])

    def __call__(self, points: Array) -> Array:
        """(n, size)."""
        parts = [coding.features(v) for coding, v in zip(self.codings, points.T, strict=True)]
        outside = [is_outside(points, self.attributes)] * self.has_outside
        return np.column_stack([*parts, *outside, *[np.ones(len(points))] * self.has_level])

    def tastes(self, traits: Array) -> Array:
        """What each feature is worth (..., size) to people with these `traits` (..., size + 1).

        The last trait is the logarithm of how decided a person is, and scales all their tastes.
        """
        tastes, signed = traits[..., :-1].copy(), self.signed
        tastes[..., signed] = np.logaddexp(0, _SHARP * tastes[..., signed]) / _SHARP
        tastes[..., : self.size - self.has_level] *= np.exp(traits[..., -1:].clip(-9, 9))
        return tastes

    def rates(self, traits: Array) -> Array:
        """The derivative (..., size) of each taste by its own trait."""
        rates, signed = np.ones_like(traits[..., :-1]), self.signed
        rates[..., signed] = expit(_SHARP * traits[..., signed])
        rates[..., : self.size - self.has_level] *= np.exp(traits[..., -1:].clip(-9, 9))
        return rates
