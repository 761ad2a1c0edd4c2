"""Plane-strain fracture toughness from a curve of force against COD, following ASTM E399."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from spectra.errors import InputError
from spectra.fracture.geometry import Floats, Geometry

__all__ = ["Rule", "Toughness", "toughness"]

SECANT = 0.95  # of the initial slope
_RATES = (0.55, 2.75)  # MPa*sqrt(m) a second
_LEAST_SAMPLES = 200  # on the way up; a coarser curve is filled in along straight lines


class Rule(NamedTuple):
    """A condition for KQ to be KIc. `met` is None if it could not be checked."""

    name: str
    met: bool | None
    text: str


@dataclass(frozen=True)
class Toughness:
    """KQ in MPa*sqrt(m), forces in kN, and the crack length in mm.

    The straight part of the curve is COD = `origin` + `compliance` * force, fitted between the forces of `window`.
    `p5_kN` is None if the specimen broke before the curve met the secant. `k_rate` is in MPa*sqrt(m) a second.
    """

    kq: float
    pq_kN: float
    pmax_kN: float
    p5_kN: float | None
    curve_type: Literal["I", "II", "III"]
    crack_mm: float
    compliance: float
    origin: float
    window: tuple[float, float]
    k_rate: float | None
    rules: tuple[Rule, ...]
    notes: tuple[str, ...]

    @property
    def reasons(self) -> list[str]:
        """Why KQ is not KIc."""
        return [f"{rule.name}: {rule.text}" for rule in self.rules if rule.met is False]

    @property
    def valid(self) -> bool:
        """Whether every rule that could be checked is met."""
        return not self.reasons


def upright(values: ArrayLike) -> Floats:
    """Bend tests log their force as negative, and gauges are wired either way round."""
    values = np.asarray(values, dtype=float)
    return values if values.max() - values[0] >= values[0] - values.min() else -values


def toughness(
    force: ArrayLike,
    cod: ArrayLike,
    geometry: Geometry,
    crack: float | Sequence[float],
    yield_strength: float,
    precrack_kmax: float | None = None,
    times: ArrayLike | None = None,
) -> Toughness:
    """KQ and its validity. `force` is in kN, `cod` in any unit, `yield_strength` in MPa, and `times` in s.

    `crack` is in mm: one length, or several across the fracture surface, whose mean is taken.
    `precrack_kmax` is the Kmax at the end of precracking, in MPa*sqrt(m).
    """
    lengths = np.array(crack, dtype=float, ndmin=1)
    if not (lengths.size and (lengths > 0).all() and (lengths < geometry.edge).all()):
        raise InputError(f"the crack length must lie between 0 and {geometry.edge:g} mm")
    if np.shape(force) != np.shape(cod) or np.size(force) < 3 or not np.isfinite(np.add(force, cod)).all():
        raise InputError("force and COD need the same number of finite values, at least 3")
    force, cod, place = _filled_in(upright(force), upright(cod))
    top = int(force.argmax())
    first, last, compliance, origin, *_ = _straight_part(force[: top + 1], cod[: top + 1], float(place[1]))
    beyond = cod - origin - force * compliance / SECANT
    # The median keeps the step of a pop-in, and takes out single wild samples.
    crossed = np.flatnonzero(median_filter(beyond, 2 * (top // 200) + 1, mode="nearest")[last:] > 0) + last
    pmax, p5, end = float(force[top]), None, len(force)
    if crossed.size:
        end = int(crossed[0])
        share = float(np.clip(-beyond[end - 1] / ((beyond[end] - beyond[end - 1]) or 1.0), 0, 1))
        p5 = float(force[end - 1] + share * (force[end] - force[end - 1]))
    pq = max(float(force[:end].max()), p5 or 0.0)
    curve_type: Literal["I", "II", "III"] = "III" if end > top else "II" if pq > 1.005 * (p5 or pq) else "I"
    length = float(lengths.mean())
    kq = geometry.k(pq, length)
    rules = _rules(geometry, lengths, kq, pmax / pq, yield_strength, precrack_kmax)
    if (
        force[-1] < 0.5 * pmax
        and np.abs(cod - origin - force * compliance)[last:].max() < 0.02 * pmax * compliance
    ):
        rules.append(Rule("fracture", False, "the specimen was unloaded before its crack grew"))
    notes = [
        f"The rule on the {rule.name} is not checked: {rule.text}." for rule in rules if rule.met is None
    ]
    rate = None
    if times is not None:
        began, ended = np.interp(place[[first, last]], np.arange(np.size(times)), np.asarray(times, float))
        rate = (
            geometry.k(float(force[last] - force[first]), length) / float(ended - began)
            if ended > began
            else None
        )
    if rate and not _RATES[0] <= rate <= _RATES[1]:
        notes.append(
            f"K rose by {rate:.3g} MPa*sqrt(m) a second, where E399 asks for {_RATES[0]} to {_RATES[1]}."
        )
    window = float(force[first]), float(force[last])
    return Toughness(
        kq, pq, pmax, p5, curve_type, length, compliance, origin, window, rate, tuple(rules), tuple(notes)
    )


def _filled_in(force: Floats, cod: Floats) -> tuple[Floats, Floats, Floats]:
    """The curve with enough samples to be fitted, and where each lies among the given ones."""
    if (top := int(force.argmax())) < 1 or force[top] <= 0:
        raise InputError("the force does not rise")
    given, parts = np.arange(len(force), dtype=float), -(-_LEAST_SAMPLES // top)
    place = np.arange((len(force) - 1) * parts + 1) / parts
    return np.interp(place, given, force), np.interp(place, given, cod), place


class _Line(NamedTuple):
    """COD against force between two samples. `misfit` is the scatter about it, and `bow` the sag of a parabola."""

    first: int
    last: int
    compliance: float
    origin: float
    misfit: float
    bow: float


def _line(force: Floats, cod: Floats, first: int, last: int) -> _Line:
    x, y = force[first : last + 1], cod[first : last + 1]
    compliance, origin = np.polyfit(x, y, 1).tolist()
    bow = abs(float(np.polyfit(x - x.mean(), y, 2)[0])) * float(np.ptp(x) / 2) ** 2
    return _Line(first, last, compliance, origin, float(np.std(y - origin - compliance * x, ddof=2)), bow)


def _straight_part(force: Floats, cod: Floats, measured: float) -> _Line:
    """The longest part of the rise that is straight. The share `measured` of the samples were not filled in.

    Below it the specimen and the gauge seat themselves. Above it the crack tip yields, or the crack pops in.
    """
    marks = np.searchsorted(
        np.maximum.accumulate(force), np.arange(17) / 20 * force[-1]
    ).tolist()  # to 80 % of Pmax
    spans = [(marks[low], last) for low in range(1, 9) for last in marks[low + 4 :]]
    spans = [(a, b) for a, b in spans if b - a >= 5 and force[b] - force[a] >= 0.15 * force[-1]]
    if not (lines := [line for span in spans if (line := _line(force, cod, *span)).compliance > 0]):
        raise InputError("the COD does not rise with the force between 5 and 80 % of its maximum")
    best = min(lines, key=lambda line: line.misfit)
    slight = 1e-4 * best.compliance * force[-1]

    def is_straight(line: _Line) -> bool:
        chance = (
            7 * line.misfit / math.sqrt((line.last - line.first) * measured)
        )  # two standard errors of a bow
        return bool(line.misfit <= 1.2 * best.misfit + slight and line.bow <= chance + slight)

    return max(
        filter(is_straight, lines), key=lambda line: force[line.last] - force[line.first], default=best
    )


def _rules(
    geometry: Geometry,
    lengths: Floats,
    kq: float,
    force_ratio: float,
    yield_strength: float,
    precrack: float | None,
) -> list[Rule]:
    crack = float(lengths.mean())
    depth, ligament, least = crack / geometry.width, geometry.edge - crack, 2500 * (kq / yield_strength) ** 2
    rules = [
        Rule(
            "force ratio",
            force_ratio <= 1.10 + 1e-9,
            f"Pmax/PQ is {force_ratio:.3f}, and may be 1.10 at most",
        ),
        Rule(
            "crack length", abs(depth - 0.5) <= 0.05 + 1e-9, f"a/W is {depth:.3f}, and must be 0.45 to 0.55"
        ),
        Rule(
            "ligament",
            ligament >= least,
            f"W - a is {ligament:.4g} mm, and must be {least:.4g} mm, or 2.5 (KQ/yield)^2",
        ),
    ]
    if precrack is None:
        rules.append(Rule("precrack", None, "its last Kmax is not known"))
    else:
        text = f"its last Kmax is {precrack / kq:.2f} KQ, and may be 0.6 KQ at most"
        rules.append(Rule("precrack", precrack <= 0.6 * kq, text))
    if len(lengths) > 1:
        spread = float(np.ptp(lengths)) / crack
        rules.append(
            Rule(
                "crack front",
                spread <= 0.1,
                f"its lengths differ by {spread:.1%} of their mean, and may by 10 %",
            )
        )
    return rules
