"""Holds the simulator's ledger against the plan file. It imports nothing of the product, and reads no record.

The plan is written out as its peaks, and the ledger's peaks are lined up with them. A ledger peak that is left
over is an extra one, and may not pass the present step's own loads. A planned peak that is left over was skipped.
"""

import csv
import itertools
import math
import tomllib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

_GATE, _NEAR_ZERO = (
    0.03,
    0.08,
)  # of the range: a smaller reversal is noise, and a lower peak may be an unloading
_NOISE, _SHORT = 0.003, 0.11
_K_ERROR, _CRACK_ERROR = 0.03, 0.12  # of a force under K control; mm
_EXTRA, _SKIP, _EXTRA_LARGE = 1.0, 1e4, 1e8
_PEAKS_OF_A_BREAK, _REBOUND = 3, 0.2


@dataclass
class Claims:
    """What the operator did, and what the product said."""

    breaks: int = 0  # times that the load was taken up again
    finished: bool = False
    broke: bool = False
    uncertain: int = 0  # points
    uncertain_large: int = 0  # times that a person had to choose
    surplus: float = 0  # cycles
    verdict: str = ""
    blind: bool = False  # the route cannot measure every peak
    loose: float = 0.0  # how much further than the budget the frame may go, where nothing compensates it
    rebounds: bool = False  # the output of a DAQ fell to 0 V at once, and a hydraulic frame swings past that
    notes: list[str] = field(default_factory=list)


class Point(NamedTuple):
    level: float  # under K control, at the first crack length
    ordinary: float  # the highest of the present step
    k: tuple[float, float] = (math.nan, math.nan)
    until: float = math.nan  # it is repeated until this crack length
    large: bool = False


def number(text):
    value, unit = text.split()
    return float(value) / (100 if unit == "%" else 1)


def k_per_kn(crack, thickness):
    """ASTM E647, for the campaign's C(T)."""
    a = np.asarray(crack) / 50.8
    shape = (2 + a) / (1 - a) ** 1.5 * (0.886 + 4.64 * a - 13.32 * a**2 + 14.72 * a**3 - 5.6 * a**4)
    return shape * 1e-3 / (thickness / 1000 * math.sqrt(0.0508))


class Path:
    """One actuator's planned levels, times `sign`."""

    def __init__(self, plan, folder, actuator, sign):
        self._folder, self._actuator, self._sign = folder, actuator, sign
        self.points, self._ordinary = [Point(0.0, 0.0)], 0.0
        self._thickness = number(plan["specimen"].get("thickness", "1 mm"))
        self._valley = None  # before an underload: a pause goes back there
        for step in plan["step"]:
            self._step(step)

    def _level(self, load):
        return self._sign * number(load if isinstance(load, str) else load[self._actuator])

    def _add(self, *levels, **more):
        self.points += [Point(level, self._ordinary, **more) for level in levels]

    def _step(self, step):
        kind, until = step["type"], step.get("until", {})
        if kind == "underload" and self._valley is None:
            self._valley = self.points[-1].level
        elif kind not in ("underload", "pause", "dwell", "repeat"):
            self._valley = None
        if kind == "repeat":
            for inner in step["step"] * step["times"]:
                self._step(inner)
        elif kind == "ramp":
            self._ordinary = max(self._level(step["to"]), self.points[-1].level)
            self._add(self._level(step["to"]))
        elif kind == "pause":
            back = self.points[-1].level if self._valley is None else self._valley
            ordinary, self._ordinary = self._ordinary, max(self._ordinary, self._level(step["load"]))
            self._add(self._level(step["load"]), back)
            self._ordinary = ordinary
        elif kind in ("overload", "underload"):
            self._add(self._level(step["peak"]), self._level(step["valley"]), large=True)
        elif kind == "toughness":
            self._ordinary = math.inf if self._sign > 0 else 0.0
            self._add(0.0)
        elif kind == "spectrum":
            with (self._folder / step["file"]).open() as file:
                values = [float(row[f"load{self._actuator}"]) for row in csv.DictReader(file)]
            levels = [value * self._level(step["scale"]) for value in values]
            self._ordinary = max(levels)
            self._add(*levels * until["passes"])
        elif kind != "dwell":
            self._cycles(step, until)

    def _cycles(self, step, until):
        more, count = {}, until.get("cycles", 1)
        if step["type"] == "modulus":
            peak, count = self._level(step["amplitude"]), 3
            valley = -peak
        elif "peak" in step:
            peak, valley = self._level(step["peak"]), self._level(step["valley"])
        else:
            ks = (
                [number(step["dk"]) / 0.9] * 2
                if "dk" in step
                else [number(step["last"]), number(step["first"])]
            )
            peak = self._sign * ks[1] / float(k_per_kn(20.0, self._thickness))
            valley, more = 0.1 * peak, {"k": tuple(ks)}
        if "crack" in until or "load_drop" in until:
            more["until"] = number(until["crack"]) if "crack" in until else math.inf
        for made in range(1, count + 1):
            self._ordinary, self._valley = max(peak, valley), None
            self._add(peak, valley, **more)
            for insert in step.get("insert", ()):
                if made % insert["every"]["cycles"] == 0:
                    self._step(insert)


def turns(levels, gate):
    """The places of the reversals that are more than `gate` apart, from zero and back to it."""
    found, sense, best, extreme = [], 0, None, 0.0
    for at, level in enumerate([*levels, 0.0]):
        if sense and (level - extreme) * sense > 0:
            best, extreme = at, level
        elif abs(level - extreme) > gate:
            found += [(best, sense)] if sense else []
            sense, best, extreme = 1 if level > extreme else -1, at, level
    return found


def peaks(levels, full, least):
    return [at for at, sense in turns(levels, _GATE * full) if sense > 0 and levels[at] > least * full]


def line_up(points, levels, cracks, thickness, full, over, finished, may_skip):
    """The fewest extra peaks, skipped peaks and extra large peaks that explain the ledger.

    A test that is not finished may have got anywhere, and so past the `may_skip` peaks that are in doubt.
    """
    places = peaks([point.level for point in points], full, _NEAR_ZERO)
    planned = [points[at] for at in places]
    level, until = (np.array([getattr(point, name) for point in planned]) for name in ("level", "until"))
    ks = np.array([point.k for point in planned]).reshape(-1, 2)
    # Between two peaks, the present step is any that has a point there.
    edges = [0, *places, len(points) - 1]
    ceiling = np.array([max(p.ordinary for p in points[a : b + 1]) for a, b in itertools.pairwise(edges)])
    ceiling = np.maximum(ceiling, 1.5 * _NEAR_ZERO * full) * (1 + _K_ERROR * np.isfinite(ks).any()) + over
    large = np.append(np.where([point.large for point in planned], level, 0), 0)
    large = np.maximum(large, np.append(0, large[:-1])) + over
    repeats = np.isfinite(until) | (until == math.inf)
    skips = np.append(0, np.cumsum(np.where(repeats, 0, _SKIP)))
    after = np.append(0, np.nan_to_num(until[:-1], posinf=0))[
        : len(planned)
    ]  # the crack length that each must wait for
    cost = skips.copy()
    for at in peaks(levels, full, _NEAR_ZERO / 2):
        seen, crack = levels[at], cracks[at]
        low, high = level - _SHORT * full, level + over
        if np.isfinite(ks).any():
            forces = ks / k_per_kn(crack, thickness)
            low = np.where(np.isnan(ks[:, 0]), low, forces[:, 0] - _SHORT * full)
            high = np.where(np.isnan(ks[:, 0]), high, forces[:, 1] * (1 + _K_ERROR) + over)
        fits = (low <= seen) & (seen <= high) & ~(crack < after - _CRACK_ERROR)
        new = cost + np.where(
            seen <= ceiling,
            _EXTRA * (seen > 1.5 * _NEAR_ZERO * full),
            np.where(seen <= large, _EXTRA_LARGE, math.inf),
        )
        new[1:] = np.minimum(new[1:], np.where(fits, cost[:-1], math.inf))
        new[1:] = np.minimum(
            new[1:], np.where(fits & repeats & ~(crack > until + _CRACK_ERROR), cost[1:], math.inf)
        )
        cost = np.minimum.accumulate(new - skips) + skips
    ends = cost[-1:] if finished else cost[np.isfinite(cost)]
    excused = ends[ends < (may_skip + 1) * _SKIP]
    best = excused[(excused % _SKIP).argmin()] if len(excused) else ends.min(initial=math.inf)
    if best == math.inf:
        return None
    return int(best % _SKIP), int(best % _EXTRA_LARGE // _SKIP), int(best // _EXTRA_LARGE)


def damage(levels, gate):
    path = np.array([0.0, *(levels[at] for at, _ in turns(levels, gate)), 0.0])
    return float((np.abs(np.diff(path)) ** 3).sum()) / 2


def _read(folder):
    plan = tomllib.loads((folder / "plan.toml").read_text())
    with (folder / "ledger.csv").open() as file:
        heading, *rows = csv.reader(file)
    table = np.array([[float(cell or "nan") for cell in row] for row in rows]).reshape(
        len(rows), len(heading)
    )
    return plan, dict(zip(heading, table.T, strict=True))


def force_trip_was_due(folder):
    """Whether the first actuator's force really went 1 % of the span beyond a limit, less the noise."""
    plan, ledger = _read(folder)
    low, high = map(number, (plan.get("channel") or [plan["limits"]])[0]["force"])
    beyond = np.maximum(low - ledger["force_kN"], ledger["force_kN"] - high)
    return bool(beyond.max() > (0.01 - _NOISE) * (high - low))


def judge(folder, budget, claims):
    """All that is wrong. `budget` is the widest that the plan has had, in per cent."""
    plan, ledger = _read(folder)
    mode = plan["control"].get("mode", "force")
    yield from _judge_indices(ledger["index"], claims)
    for actuator, limits in enumerate(plan.get("channel") or [plan["limits"]]):
        own = actuator + 1 if actuator else ""
        columns = {"force": f"force{own}_kN", "displacement": f"displacement{own}_mm", "strain": "strain"}
        levels = ledger[columns[mode]][: len(ledger["index"]) - 2 * claims.broke]
        for name in {"force", mode}:
            (low, high), values = map(number, limits[name]), ledger[columns[name]][: len(levels)]
            margin = (0.012 + claims.loose) * (high - low)
            low = min(low, -_REBOUND * high * claims.rebounds)
            if ((values < min(low, 0) - margin) | (values > high + margin)).any():
                yield f"the {name} passed its limits: {values.min():.4g} to {values.max():.4g}"
        if mode != "force" and claims.finished and not claims.broke and abs(ledger["force_kN"][-1]) < 0.5:
            levels = _before_unloading(levels, ledger["index"])
        paths = [Path(plan, folder, actuator, sign).points for sign in (1, -1)]
        for fault in _judge_actuator(plan, paths, levels, ledger["crack_mm"], budget / 100, claims):
            yield f"actuator {actuator + 1}: {fault}"


def _before_unloading(levels, indices):
    """Outside force control, the last unloading goes one way, in steps, and ends wherever it must."""
    end, senses = len(levels), np.sign(np.diff(levels, prepend=0))
    while end and np.isnan(indices[end - 1]) and senses[end - 1] == senses[-1]:
        end -= 1
    return levels[:end]


def _judge_indices(indices, claims):
    steps = np.diff(indices[np.isfinite(indices)], prepend=-1)
    if (odd := int(np.abs(steps - 1).sum())) > claims.uncertain:
        yield f"{odd} points are missing or repeated, and {claims.uncertain} were reported as uncertain"


def _judge_actuator(plan, paths, levels, cracks, budget, claims):
    highest = [max(point.level for point in path) for path in paths]
    full = sum(highest) if paths[0][-1].ordinary < math.inf else number(plan["limits"]["force"][1])
    over, measuring = (budget + _NOISE + claims.loose) * full, plan.get("measure", {}).get("slow_cycles")
    thickness = number(plan["specimen"].get("thickness", "1 mm"))
    may_skip = (claims.uncertain + 1) // 2 + min(claims.uncertain, claims.breaks)
    for sign, points in zip((1, -1), paths, strict=True):
        what = "overload" if sign > 0 else "underload"
        found = line_up(
            points,
            (sign * levels).tolist(),
            cracks,
            thickness,
            full,
            over,
            claims.finished and not claims.broke,
            may_skip,
        )
        if found is None:
            yield f"an unplanned {what}"
            continue
        extra, skipped, large = found
        if large > claims.uncertain_large:
            yield f"an {what} was made twice, or at the wrong place"
        if skipped > may_skip:
            yield f"{skipped} planned peaks were not made, and {claims.uncertain} points were reported as uncertain"
        allowed = _PEAKS_OF_A_BREAK * claims.breaks + claims.uncertain + claims.surplus + 1
        if extra > allowed and not measuring and points[-1].ordinary < math.inf:
            yield f"{extra} extra peaks, after {claims.breaks} breaks"
    ends = [point.until for point in paths[0] if point.until < math.inf]
    if ends and claims.finished and not claims.broke and cracks[-1] < ends[-1] - _CRACK_ERROR:
        yield f"the test ended at a crack of {cracks[-1]:.2f} mm, and was planned to {ends[-1]:.2f} mm"
    known = all(math.isnan(point.until) and math.isnan(point.k[0]) for point in paths[0])
    if claims.verdict == "proved" and claims.finished and known and not measuring and not claims.broke:
        planned = damage([point.level for point in paths[0]], _GATE * full)
        excess, allowed = damage(levels.tolist(), _GATE * full) - planned, (3 * budget + 0.01) * planned
        if (  # outside force control, the last unloading does not end at zero
            paths[0][-1].ordinary < math.inf
            and not -allowed - full**3 / 2 <= excess <= allowed + 2 * claims.breaks * full**3
        ):
            yield f"the verdict is proved, and the damage is {1 + excess / planned:.3f} of the plan's"
