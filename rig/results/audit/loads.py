"""Delivered against planned loads, taken in pieces: peak error, rainflow and damage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.messages import Rows
from rig.plan.points import Mark
from rig.plan.values import level_text
from spectra.counting import Counter, Cycles
from spectra.sequence import Floats

EXPONENT = 3.0  # damage is the sum of range to this power
_CLASSES = 10
_DAMAGE_BUDGETS = 3  # an error of 1 % in every range is 3 % of damage
#: Noise makes tiny cycles where the load stands still. Those below this share of the range are not counted.
_GATE = 0.005


@dataclass(frozen=True)
class LoadAudit:
    """Errors are in per cent of the test's range. `classes` are rows of mean range, planned, delivered."""

    max_error_percent: float
    max_error_point: int | None
    mean_error_percent: float
    max_over_percent: float  # the furthest that a load went beyond its target
    beyond_budget: int  # points
    compared: int
    planned_cycles: float
    delivered_cycles: float
    damage_ratio: float | None  # of the channel where it is furthest from 1
    classes: list[tuple[float, float, float]]


class _Tally:
    def __init__(self, full_range: float) -> None:
        self._counter, self._full = Counter(), full_range
        self.classes, self.ranges, self.damage = np.zeros(_CLASSES), np.zeros(_CLASSES), 0.0

    def feed(self, forces: Floats) -> None:
        self._add(self._counter.feed(forces))

    def finish(self) -> None:
        self._add(self._counter.finish())

    def _add(self, cycles: Cycles) -> None:
        cycles = cycles.passing(_GATE * self._full)
        # Classes are centred on round shares of the range, where planned cycles tend to lie.
        number = np.clip(np.rint(cycles.range / self._full * _CLASSES).astype(int) - 1, 0, _CLASSES - 1)
        self.classes += np.bincount(number, cycles.count, _CLASSES)
        self.ranges += np.bincount(number, cycles.count * cycles.range, _CLASSES)
        self.damage += cycles.damage(EXPONENT)


class LoadAuditor:
    def __init__(self, full_range: Floats, budget: float) -> None:
        self._full, self._budget = full_range, budget
        self._planned, self._delivered = ([_Tally(full) for full in full_range] for _ in range(2))
        self._worst: tuple[float, int | None] = (0.0, None)
        self._sum, self._over, self._count, self._beyond = 0.0, 0.0, 0, 0
        self._last = np.zeros((1, len(full_range)))

    def compare(self, first: int, targets: Floats, achieved: Floats) -> None:
        """Points by channels. An achieved force of NaN is left out."""
        errors = (achieved - targets) * (100 / self._full)
        onward = np.sign(np.diff(targets, axis=0, prepend=self._last))
        self._last, known = targets[-1:], np.isfinite(errors).all(axis=1)
        if known.any():
            sizes = np.where(known, np.abs(errors).max(axis=1), 0.0)
            if sizes.max() > self._worst[0]:
                self._worst = float(sizes.max()), first + int(sizes.argmax())
            self._over = max(self._over, float((errors * onward)[known].max()))
            self._sum, self._count = self._sum + float(sizes.sum()), self._count + int(known.sum())
            self._beyond += int((sizes > self._budget).sum())

    def planned(self, forces: Floats) -> None:
        for tally, column in zip(self._planned, forces.T, strict=True):
            tally.feed(column)

    def delivered(self, forces: Floats) -> None:
        for tally, column in zip(self._delivered, forces.T, strict=True):
            tally.feed(column)

    def damage_fault(self, full_cycles: float = 0.0) -> str | None:
        """After `finish`. Interruptions may have added as much as `full_cycles` cycles of the whole range."""
        for planned, delivered, full in zip(self._planned, self._delivered, self._full, strict=True):
            excess, allowed = (
                delivered.damage - planned.damage,
                _DAMAGE_BUDGETS * self._budget / 100 * planned.damage,
            )
            if planned.damage and not -allowed <= excess <= allowed + full_cycles * full**EXPONENT:
                ratio = delivered.damage / planned.damage
                return (
                    f"the damage is {ratio:.3f} of the plan's: "
                    f"more than {_DAMAGE_BUDGETS} times the error budget away"
                )
        return None

    def finish(self) -> LoadAudit:
        for tally in (*self._planned, *self._delivered):
            tally.finish()
        ratios = [
            d.damage / p.damage for p, d in zip(self._planned, self._delivered, strict=True) if p.damage
        ]
        planned, delivered = self._planned[0].classes, self._delivered[0].classes
        ranges = (self._planned[0].ranges + self._delivered[0].ranges) / np.maximum(planned + delivered, 0.5)
        return LoadAudit(
            *self._worst,
            self._sum / max(self._count, 1),
            self._over,
            self._beyond,
            self._count,
            float(planned.sum()),
            float(delivered.sum()),
            max(ratios, key=lambda ratio: abs(ratio - 1), default=None),
            [
                (a, b, c)
                for a, b, c in zip(ranges.tolist(), planned.tolist(), delivered.tolist(), strict=True)
            ],
        )


def missed_large_loads(
    rows: Rows, achieved: Floats, allowed: Floats, modes: Sequence[str] = ()
) -> list[tuple[int, str]]:
    """Each large load that is off by more than `allowed`, by its row. One is enough to spoil a test."""
    targets = rows["target"][:, : achieved.shape[1]]
    large = (rows["marks"] & Mark.LARGE != 0)[:, None]
    modes = modes or ["force"] * achieved.shape[1]
    return [
        (
            row,
            "a large load reached {} of {}".format(
                *(level_text(x[row, channel], modes[channel]) for x in (achieved, targets))
            ),
        )
        for row, channel in np.argwhere(large & (np.abs(achieved - targets) > allowed)).tolist()
    ]


def load_faults(audit: LoadAudit, budget: float) -> list[str]:
    """Compensation takes some points to learn, so a few may fall short. None may go over."""
    faults = []
    if audit.max_over_percent > budget:
        faults.append(f"a load went {audit.max_over_percent:.1f} % of the range beyond its target")
    if audit.beyond_budget > max(64, 0.01 * audit.compared) or audit.beyond_budget > 0.5 * audit.compared:
        faults.append(
            f"{audit.beyond_budget:,} of {audit.compared:,} points are off by more than {budget:g} %"
        )
    return faults
