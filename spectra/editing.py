"""Edits of a sequence. Each gives peaks and valleys, with their flights and labels, and says what it cost."""

from dataclasses import dataclass, replace

import numpy as np

from spectra.counting import Counter, Cycles, rainflow, turning_positions
from spectra.errors import InputError
from spectra.sequence import Floats, Sequence, check_size

__all__ = ["Edit", "clip", "gate", "join", "omit", "scale", "shorten"]


@dataclass(frozen=True, eq=False)
class Edit:
    """The sequence after an edit, and the peaks and valleys before it.

    Test time is at one frequency, so it goes with the points. Damage is the rainflow sum of range^exponent,
    which knows nothing of mean stress or of retardation: clipping a peak may well shorten a life.
    """

    what: str
    before: Floats
    sequence: Sequence

    @property
    def time_removed(self) -> float:
        """A share from 0 to 1."""
        return 1 - (len(self.sequence) - 1) / (len(self.before) - 1) if len(self.before) > 1 else 0.0

    def damage_removed(self, exponent: float = 3.0) -> float:
        """A share up to 1; negative where the edit added damage."""
        _check_exponent(exponent)
        span = float(np.ptp(self.before)) if len(self.before) else 0.0
        if not span:
            return 0.0
        before, after = (
            rainflow(values / span).damage(exponent) for values in (self.before, self.sequence.values)
        )
        return 1 - after / before

    def summary(self, exponent: float = 3.0) -> str:
        time, damage = (
            _change(self.time_removed, "test time"),
            _change(self.damage_removed(exponent), "damage"),
        )
        sizes = f"{len(self.before):,} points become {len(self.sequence):,}"
        return f"{self.what}: {sizes}; {time}, {damage} (range^{exponent:g})"


def _change(removed: float, what: str) -> str:
    if removed < -1e-9 or 0.999 < removed < 1:
        return f"multiplies the {what} by {1 - removed:.4g}"
    return f"removes {100 * abs(removed):.2f} % of the {what}"


def _check_exponent(exponent: float) -> None:
    if not 0 < exponent <= 50:
        raise InputError(f"the exponent of damage must be above 0 and at most 50, not {exponent:g}")


def _edit(what: str, before: Sequence, after: Sequence) -> Edit:
    return Edit(what, before.reversals().values, after.reversals())


def gate(sequence: Sequence, size: float) -> Edit:
    """Drop every reversal smaller than `size`, such as noise. The true extremes stay.

    Values are in the sequence's own unit.
    """
    return _edit(f"gate {size:g}", sequence, sequence.take(turning_positions(sequence.values, size)))


def _inner_cycles(points: Floats) -> Cycles:
    """The cycles that can be taken out without changing any other, or either end."""
    return Counter(repeating=True).feed(
        np.append(points, points[-2:-1])
    )  # one step more, so that the end turns


def _without(points: Sequence, cycles: Cycles) -> Sequence:
    kept = np.ones(len(points), bool)
    kept[cycles.start] = kept[cycles.end] = False
    return points.take(np.flatnonzero(kept))


def omit(sequence: Sequence, under: float = 0.0, peaks_below: float | None = None) -> Edit:
    """Take out the rainflow cycles with a range `under` this, and those whose peak is below `peaks_below`.

    Every other cycle stays as it was and where it was, and so do both ends.
    Values are in the sequence's own unit.
    """
    points = sequence.reversals()
    cycles = _inner_cycles(points.values)
    small = ~np.isin(cycles.start, cycles.passing(under).start)
    reasons = [f"ranges under {under:g}"] if under or peaks_below is None else []
    if peaks_below is not None:
        small |= cycles.peak < peaks_below
        reasons.append(f"cycles wholly below {peaks_below:g}")
    return _edit(f"omit {' and '.join(reasons)}", points, _without(points, cycles[small]))


def shorten(sequence: Sequence, keep: float = 0.95, exponent: float = 3.0) -> Edit:
    """The shortest sequence that keeps this share of the damage: its smallest cycles are taken out.

    Where only some of the cycles of one range can go, they go evenly along the sequence.
    `keep` is a fraction, such as 0.95.
    """
    _check_exponent(exponent)
    if not 0 < keep <= 1:
        raise InputError(f"the damage to keep must be above 0 and at most 100 %, not {100 * keep:g} %")
    points, what = sequence.reversals(), f"keep {100 * keep:g} % of the damage"
    cycles = _inner_cycles(points.values)
    if not len(cycles):
        return _edit(what, points, points)
    span = np.ptp(points.values)
    ranges = cycles.range / span
    spare = (1 - keep) * rainflow(points.values / span).damage(exponent) * (1 - 1e-9)
    ordered = np.sort(ranges)
    going = int(np.searchsorted((ordered**exponent).cumsum(), spare))
    limit = ordered[going] if going < len(ordered) else np.inf
    small, tied = ranges < limit, np.flatnonzero(ranges == limit)
    tied = tied[np.argsort(cycles.start[tied])]
    some = going - int(small.sum())
    small[tied[np.arange(some) * len(tied) // max(some, 1)]] = True
    what += f", omitting ranges up to {cycles.range[small].max():.6g}" if going else ""
    return _edit(what, points, _without(points, cycles[small]))


def clip(sequence: Sequence, low: float | None = None, high: float | None = None) -> Edit:
    """Cut the valleys at `low` and the peaks at `high`. Values are in the sequence's own unit."""
    floor, ceiling = -np.inf if low is None else low, np.inf if high is None else high
    if not floor < ceiling:
        raise InputError(f"the lower clip, {floor:g}, must be below the upper, {ceiling:g}")
    points = sequence.reversals()
    levels = [f"{side} {level:g}" for side, level in (("below", low), ("above", high)) if level is not None]
    return _edit(
        f"clip {' and '.join(levels)}", points, replace(points, values=points.values.clip(floor, ceiling))
    )


def scale(sequence: Sequence, factor: float = 1.0, offset: float = 0.0) -> Edit:
    """offset + factor * value. `offset` is in the unit of the result."""
    return _edit(f"scale by {factor:g}, offset {offset:g}", sequence, sequence.scaled(factor, offset))


def join(*parts: Sequence) -> Edit:
    """One after the other, in the unit of the first. Flights count on; a part without any is one flight."""
    check_size(sum(map(len, parts)))
    unit, values = parts[0].unit, []
    for part in parts:
        if (part.unit is None) != (unit is None):
            raise InputError(f"a sequence in {part.unit or unit} cannot be joined to one without a unit")
        values.append((part.in_unit(unit) if unit else part).values)
    flights = labels = None
    names: dict[str, int] = {}
    if any(part.flights is not None for part in parts):
        firsts = np.cumsum([0, *(part.flight_count or 1 for part in parts)])
        own = [np.zeros(len(part), np.int32) if part.flights is None else part.flights for part in parts]
        flights = np.concatenate([first + each for first, each in zip(firsts, own, strict=False)])
    if any(part.labels is not None for part in parts):
        every = []
        for number, part in enumerate(parts, 1):
            index = np.array(
                [names.setdefault(name, len(names)) for name in part.names or (f"part {number}",)]
            )
            every.append(index[np.zeros(len(part), int) if part.labels is None else part.labels])
        labels = np.concatenate(every)
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    whole = Sequence(np.concatenate(values), flights, labels, tuple(names), notes, unit)
    return Edit(f"join {len(parts)} sequences", parts[0].reversals().values, whole.reversals())
