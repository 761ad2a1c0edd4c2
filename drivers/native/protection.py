"""The device side's own protection: limits on what it is asked and on what it measures, and fracture."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.messages import NO_LIMIT, Cause, Flag, Identity, Levels, Limits, Rows, values_of
from drivers.signals import COD_SLOT, displacement_slot, first_further_slot, force_slot

# Outside displacement control, a broken specimen lets the actuator go well beyond its furthest stroke so far.
_RUNAWAY_RATIO, _RUNAWAY_MM, _RUNAWAY_FORCE = 1.5, 0.5, 0.5
# Outside force control, it lets the actuator come near its furthest level so far at almost no force.
_NEAR_FURTHEST, _LOST_FORCE = 0.75, 0.1
#: Of the span of the force limits. Unloading is always allowed, and this is the margin around zero.
_ZERO_MARGIN = 0.02

Values = NDArray[np.floating]


class Trip(NamedTuple):
    cause: Cause
    slot: int | None = None


def _within(values: Values, bounds: Values) -> NDArray[np.bool_]:
    """For each row. NaN is within nothing."""
    return np.asarray(((values >= bounds[0]) & (values <= bounds[1])).all(axis=-1))


class Protection:
    def __init__(self, identity: Identity, limits: Limits, values: Levels, most: Levels = ()) -> None:
        """`values` are the signals now, and strokes count from here. `most` is what each output can command."""
        self.limits, self._identity = limits, identity
        count = identity.channels
        self._forces, self._strokes = slice(1, 1 + count), slice(1 + count, first_further_slot(count))
        self._target, self._command = (
            np.array([getattr(channel, name) for channel in limits.channels], np.float32).T
            for name in ("target", "command")
        )
        if most:
            for span in (self._target, self._command):
                span[0], span[1] = np.maximum(span[0], np.negative(most)), np.minimum(span[1], most)
        self._static_target = np.array([np.minimum(self._target[0], 0), np.maximum(self._target[1], 0)])
        spans = [*limits.by_slot, *[NO_LIMIT] * (identity.further - len(limits.further))]
        self._cycling = np.array(spans, np.float32).T
        low, high = self._cycling[:, self._forces]
        self._margin = np.float32(_ZERO_MARGIN) * (high - low)
        self._static = self._cycling.copy()
        self._static[:, self._forces] = np.minimum(low, -self._margin), np.maximum(high, self._margin)
        self._causes = [Cause.COD, *[Cause.FORCE] * count, *[Cause.DISPLACEMENT] * count]
        self._causes += [Cause.SIGNAL] * identity.further
        self._by_urgency = sorted(range(len(spans)), key=self._causes.__getitem__)
        # The COD and further signals may be missing, and that is for the host to judge.
        self._needed = {slot for slot in range(1, 1 + 2 * count) if identity.signals[slot].wired}
        self._needed |= set(identity.controlled)
        self._in_force = np.array(identity.modes) == "force"
        self._origin = np.array(values[self._strokes])
        self._reach, self._carried = np.zeros(count), np.zeros(count)
        # For each actuator outside force control: the furthest level and force, downwards and upwards.
        others = [i for i, mode in enumerate(identity.modes) if mode != "force"]
        self._furthest = {i: np.zeros((2, 2)) for i in others}
        self._last_target = np.array([values[slot] for slot in identity.controlled])
        self._largest_range = np.zeros(count)

    def allows_level(self, level: Levels) -> bool:
        return bool(_within(np.array(level, np.float32), self._static_target))

    def allows_force(self, force: Levels) -> bool:
        """For a parking load, which is a force in every control mode."""
        bounds = np.where(self._in_force, self._static_target, self._static[:, self._forces])
        return bool(_within(np.array(force, np.float32), bounds))

    def allows(self, points: Rows) -> bool:
        target, command = points["target"], points["command"]
        cycling = _within(target, self._target) & _within(command, self._command)
        if not cycling.all():
            static = _within(target, self._static_target) & _within(command, self._static_target)
            cycling |= static & (points["flags"] & Flag.STATIC != 0)
        return bool(cycling.all() and points["micros"].all())

    def raises_interlock(self, trip: Trip) -> bool:
        """Only a limit can be told to park the load instead."""
        if trip.cause not in (Cause.FORCE, Cause.DISPLACEMENT, Cause.COD, Cause.SIGNAL):
            return True
        return trip.cause in self.limits.interlocks or trip.slot in self.limits.interlock_slots

    def screen(self, points: Rows, results: Rows) -> tuple[int, Trip | None]:
        """How many of the points count, up to and with the first whose result trips; and its trip."""
        values = values_of(results)
        count, trip = len(results), None
        by_slot = np.ascontiguousarray(values.T)  # numpy is slow along short rows
        beyond = ((by_slot < self._cycling[0, :, None]) | (by_slot > self._cycling[1, :, None])).T
        if beyond.any():
            static = points["flags"] & Flag.STATIC != 0
            beyond[static] = (values[static] < self._static[0]) | (values[static] > self._static[1])
            if (rows := np.flatnonzero(beyond.any(axis=1))).size:
                slot = next(slot for slot in self._by_urgency if beyond[rows[0], slot])
                count, trip = int(rows[0]) + 1, Trip(self._causes[slot], slot)
        for i in self._furthest:
            lost = self._lost_force(i, points["target"][:count, i], values[:count, force_slot(i)])
            if lost.any():
                count, trip = int(lost.argmax()) + 1, Trip(Cause.FRACTURE, force_slot(i))
        return count, trip

    def learn(self, points: Rows, results: Rows) -> None:
        """Widen what the whole specimen is known to do."""
        values = values_of(results)
        strokes = np.abs(values[:, self._strokes] - self._origin)
        # A point whose force has collapsed may be the beginning of a runaway.
        strokes[
            self._in_force & (np.abs(values[:, self._forces]) < _RUNAWAY_FORCE * np.abs(points["target"]))
        ] = 0
        self._reach = np.fmax(self._reach, np.fmax.reduce(strokes))
        self._carried = np.fmax(self._carried, np.fmax.reduce(np.abs(values[:, self._forces])))
        for i, furthest in self._furthest.items():
            both = np.array([points["target"][:, i], values[:, force_slot(i)]])
            furthest[:] = np.fmax(furthest, [np.fmax.reduce(-both, axis=1), np.fmax.reduce(both, axis=1)])
            ranges = np.abs(np.diff(both[0], prepend=self._last_target[i]))
            self._largest_range[i] = np.fmax(self._largest_range[i], np.fmax.reduce(ranges))
            self._last_target[i] = both[0, -1]

    def judge(self, values: Levels, command: Levels | None = None) -> Trip | None:
        """Judge one live sample of every signal. `command` is the output that they answer to, if it is known."""
        count = self._identity.channels
        for i, mode in enumerate(self._identity.modes):
            stroke = abs(values[displacement_slot(i, count)] - self._origin[i])
            far = mode != "displacement" and stroke > _RUNAWAY_RATIO * self._reach[i] + _RUNAWAY_MM
            if far and abs(values[force_slot(i)]) < _RUNAWAY_FORCE * self._carried[i]:
                return Trip(Cause.FRACTURE, force_slot(i))
        for i, slot in enumerate(self._identity.controlled if command else ()):
            tracking = self.limits.channels[i].tracking
            if command and tracking < math.inf and not abs(values[slot] - command[i]) <= tracking:
                return Trip(Cause.TRACKING, slot)
        low, high = self._static.tolist()
        for slot in self._by_urgency:
            value = values[slot]
            if value < low[slot] or value > high[slot] or (math.isnan(value) and slot in self._needed):
                return Trip(Cause.COD if slot == COD_SLOT else self._causes[slot], slot)
        return None

    def _lost_force(self, actuator: int, levels: Values, forces: Values) -> NDArray[np.bool_]:
        """Points that end a long move outwards, near the furthest level so far, at almost no force."""
        ranges = np.diff(levels, prepend=self._last_target[actuator])
        largest = np.fmax(np.fmax.accumulate(np.abs(ranges)), self._largest_range[actuator])
        lost = np.zeros(len(levels), bool)
        for sign, (level, force) in zip((-1, 1), self._furthest[actuator], strict=True):
            furthest = np.fmax(np.fmax.accumulate(sign * levels), level)
            carried = np.fmax(np.fmax.accumulate(sign * forces), force)
            outwards = (sign * ranges >= largest / 2) & (sign * levels > _NEAR_FURTHEST * furthest)
            weak = (np.abs(forces) < _LOST_FORCE * carried) & (carried > self._margin[actuator])
            lost |= outwards & weak
        return lost
