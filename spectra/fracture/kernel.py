"""The compiled loops of crack growth. They share one file because numba's cache watches only one.

numba counts the references to an array in any function that passes it on, which is slow. So the loops hand
their arrays only to functions that call nothing, and put each cycle's rate together themselves.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from spectra.fracture.geometry import Floats

__all__: list[str] = []

LAWS = ("shim-hwang-kim", "paris", "forman", "nasgro", "table", "table at several R")
PAPER_LAW, PARIS, FORMAN, NASGRO, TABLE, TABLES = range(6)
NONE, PAPER, WHEELER, WILLENBORG, STRIP_YIELD = range(5)  # in the order of `materials.RETARDATIONS`


class Nasgro(NamedTuple):
    """The further constants of the NASGRO law. `intrinsic` is in mm."""

    p: float
    q: float
    cth: float
    cth_negative: float
    intrinsic: float
    opening: tuple[float, float, float, float]  # Newman's cubic in R


class Law(NamedTuple):
    """A material's growth and retardation in mm and MPa*sqrt(m), with Z taken into `c`."""

    kind: int
    c: float
    m: float
    k0: float
    kc: float
    walker: float
    retardation: int
    zone: float  # mm of plastic zone for each K^2
    deepest: float
    d_intercept: float
    d_slope: float
    wheeler: float
    shut_off: float
    flow_stress: float
    floor: float  # a load below this counts as this: zero, unless the law or the model knows compression
    nasgro: Nasgro


class Overload(NamedTuple):
    """The governing overload: the crack length at it, its zone, its load and its K."""

    start: float
    zone: float
    load: float
    k: float


@njit(cache=True, nogil=True, error_model="numpy")
def _tabulated(law: Law, table: Floats, kmax: float, kmin: float) -> float:
    """mm a cycle from a table. Its first row holds ln rate, and each other row a ratio and then its ln dK.

    No growth below the first rate; above the last, the last slope goes on. ln dK is straight between two
    ratios. Beyond the first or the last ratio, that one's curve holds.
    """
    dk = kmax - max(kmin, 0.0)
    if not dk > 0:
        return 0.0
    x = math.log(dk if law.walker == 1 else dk * (dk / kmax) ** (law.walker - 1))
    rows, last = table.shape[0], table.shape[1] - 1
    lower, upper, share = 1, min(2, rows - 1), 0.0
    if upper > lower:
        while upper < rows - 1 and table[upper, 0] < kmin / kmax:
            lower, upper = upper, upper + 1
        share = min(max((kmin / kmax - table[lower, 0]) / (table[upper, 0] - table[lower, 0]), 0.0), 1.0)
    i, before = 2, table[lower, 1] + share * (table[upper, 1] - table[lower, 1])
    after, grows = table[lower, i] + share * (table[upper, i] - table[lower, i]), x >= before - 1e-12
    while i < last and after < x:
        i += 1
        before, after = after, table[lower, i] + share * (table[upper, i] - table[lower, i])
    slope = (table[0, i] - table[0, i - 1]) / (after - before)
    growth = law.c * math.exp(table[0, i - 1] + slope * (x - before))
    return growth if grows else 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def _nasgro(law: Law, kmax: float, kmin: float, size: float, room: float) -> float:
    own, ratio = law.nasgro, max(kmin / kmax, -2.0)  # further compression adds nothing
    a0, a1, a2, a3 = own.opening
    opening = max(ratio, a0 + ratio * (a1 + ratio * (a2 + ratio * a3))) if ratio >= 0 else a0 + a1 * ratio
    dk, effective = kmax * (1 - ratio), kmax * (1 - opening)
    threshold = law.k0 / math.sqrt(1 + own.intrinsic / size) if own.intrinsic else law.k0
    threshold /= (effective / (dk * (1 - a0))) ** (1 + (own.cth if ratio >= 0 else own.cth_negative) * ratio)
    if dk <= threshold:
        return 0.0
    return float(law.c * effective**law.m * (1 - threshold / dk) ** own.p / (room / law.kc) ** own.q)


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _formula(law: Law, kmax: float, kmin: float, size: float, room: float) -> float:
    """mm a cycle by a law that is no table, for a crack of `size` mm. `room` is Kc - Kmax, above zero."""
    dk = kmax - max(kmin, 0.0)
    growth = 0.0
    if dk > 0:
        share = dk / kmax  # 1 - R
        if law.kind == PAPER_LAW:
            if kmax > law.k0:
                growth = law.c * (share * (kmax - law.k0)) ** law.m / (share * room)
        elif law.kind == NASGRO:
            growth = _nasgro(law, kmax, kmin, size, room)
        elif dk > law.k0:
            if law.kind == FORMAN:
                growth = law.c * dk**law.m / (share * room)
            else:
                if law.walker != 1:
                    dk *= share ** (law.walker - 1)
                growth = law.c * dk**law.m
    return growth


@njit(cache=True, nogil=True, error_model="numpy")
def rates(law: Law, table: Floats, kmax: Floats, kmin: Floats, size: float) -> Floats:
    """mm a cycle with no retardation."""
    out = np.empty(kmax.size)
    for i in range(kmax.size):
        if not kmax[i] < law.kc:
            out[i] = np.inf
        elif law.kind >= TABLE:
            out[i] = _tabulated(law, table, kmax[i], kmin[i])
        else:
            out[i] = _formula(law, kmax[i], kmin[i], size, law.kc - kmax[i])
    return out


@njit(cache=True, nogil=True, error_model="numpy")
def _delay(law: Law, over: Overload, length: float, load: float, kmax: float) -> tuple[float, float, float]:
    """What `over` does to a cycle inside its zone: (a power of the rate, a factor on it, a cut in K)."""
    depth = (length - over.start) / over.zone
    if law.retardation == PAPER:
        least = min(max(law.d_intercept - law.d_slope * 100 * (over.load - load) / load, 0.1), 1.0)
        if depth <= law.deepest:
            return 1 / (1 + (least - 1) * depth / law.deepest), 1.0, 0.0
        back = (1 - depth) / (1 - law.deepest)
        return 1 / (least + (1 - least) * math.sqrt(1 - back * back)), 1.0, 0.0
    if law.retardation == WHEELER:
        return 1.0, (law.zone * kmax * kmax / (over.zone * (1 - depth))) ** law.wheeler, 0.0
    share = max(1 - law.k0 / kmax, 0.0) / (law.shut_off - 1)  # Gallagher's form of Willenborg
    return 1.0, 1.0, share * max(over.k * math.sqrt(1 - depth) - kmax, 0.0)


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _lowered(kmax: float, kmin: float, cut: float) -> tuple[float, float]:
    """The cycle after a cut in K, which makes no compression of its own."""
    return kmax - cut, max(kmin - cut, min(kmin, 0.0))


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _delayed(growth: float, delay: tuple[float, float, float]) -> float:
    power, factor, _ = delay
    if power != 1 and 0 < growth < 1:  # above 1 mm a cycle the power would speed the crack up
        growth **= power
    return factor * growth


# What a loop notes and reads for a tip under strip yield: see `spectra.fracture.closure`. The crack opens at
# the load OPENING. PEAK and VALLEY are the last cycle's. HIGH is the highest peak since the last update, and
# LOW the lowest valley after it. An update is due once they pass ABOVE or BELOW, or the crack reaches UNTIL.
OPENING, PEAK, VALLEY, HIGH, LOW, ABOVE, BELOW, UNTIL = range(8)
WATCH_SIZE = 8
# The rows and the columns of a table of the steady state: the peak over the flow stress, and R.
STEADY_STRESSES = (0.0, 0.2, 0.4, 0.6, 0.8)
STEADY_RATIOS = (-2.0, -1.0, 0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


@njit(cache=True, nogil=True, error_model="numpy")
def at_steady(steady: Floats, stress: float, ratio: float) -> float:
    """Interpolate in a table of the steady state."""
    row, column = min(5 * stress, 4.0), 2 + (5 * ratio if ratio > 0 else max(ratio, -2.0))
    i, j = min(int(row), 3), min(int(column), 6)
    low = steady[i, j] + (column - j) * (steady[i, j + 1] - steady[i, j])
    high = steady[i + 1, j] + (column - j) * (steady[i + 1, j + 1] - steady[i + 1, j])
    return float(low + (row - i) * (high - low))


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _as_steady(kmax: float, kmin: float, opening: float, share: float) -> tuple[float, float]:
    """The steady cycle, at the same R, that is open over the same range of K as this one.

    This one opens at the K `opening`. A steady one is open over `share` of its range in tension.
    """
    scale = max(kmax - max(kmin, opening), 0.0) / (share * (kmax - max(kmin, 0.0)))
    return scale * kmax, scale * kmin


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _over_flow(law: Law, k: float, size: float) -> float:
    """The stress that gives a crack of `size` in a wide plate this K, over the flow stress."""
    return k / (law.flow_stress * math.sqrt(math.pi * size / 1000))


@njit(cache=True, nogil=True, error_model="numpy")
def _note_peak(watch: Floats, peak: float) -> None:
    watch[PEAK] = peak
    if peak >= watch[HIGH]:
        watch[HIGH] = watch[LOW] = peak


@njit(cache=True, nogil=True, error_model="numpy")
def _note_valley(watch: Floats, valley: float, size: float) -> bool:
    """Returns whether an update is due."""
    watch[VALLEY], watch[LOW] = valley, min(watch[LOW], valley)
    return bool(watch[HIGH] > watch[ABOVE] or watch[LOW] < watch[BELOW] or size >= watch[UNTIL])


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _specimen_k(table: Floats, x: float) -> float:
    """K for 1 kN at x = a / edge, from the pieces that `spectra.fracture.k_table` fits."""
    place = x * table.shape[0]
    piece = min(int(place), table.shape[0] - 1)
    t, rest = place - piece, 1 - x
    low, middle = table[piece, 0] + t * table[piece, 1], table[piece, 2] + t * table[piece, 3]
    high, square = table[piece, 4] + t * table[piece, 5], t * t
    return math.sqrt(abs(low + square * (middle + square * high)) / (rest * rest * rest))


# The slots of a specimen's state.
LENGTH, BROKEN, LOAD, RISING, DEPTH, AT_VALLEY, K_UNIT, K_UNTIL, OVERLOAD = range(9)
STATE_SIZE = OVERLOAD + 4
# K is worked out afresh after this share of the ligament. It lets the processor overlap cycles,
# and leaves K low by about a millionth.
_K_STEP = 1e-6


@njit(cache=True, nogil=True, error_model="numpy")
def follow(
    law: Law,
    table: Floats,
    steady: Floats,
    k_table: Floats,
    edge: float,
    state: Floats,
    turns: Floats,
    watch: Floats,
    forces: Floats,
    taken: int,
    stop_at: float,
    out: Floats,
) -> tuple[int, bool]:
    """Grow a specimen's crack through `forces` from `taken` on, counting on the fly.

    Returns how many are then taken, and whether it stopped for an update of the strip-yield model.

    `turns[:depth]` holds the open reversals: valley, peak, valley and so on, each pair inside the one
    before. A rise is always worked out from its valley and takes effect when the load turns, so points
    along the way change nothing.
    """
    length, load, rising, depth = state[LENGTH], state[LOAD], state[RISING] > 0, int(state[DEPTH])
    at_valley, k_unit, k_until = state[AT_VALLEY], state[K_UNIT], state[K_UNTIL]
    over = Overload(state[OVERLOAD], state[OVERLOAD + 1], state[OVERLOAD + 2], state[OVERLOAD + 3])
    broken, due, closes = False, False, law.retardation == STRIP_YIELD

    # `follow` and `grow` each have this, because a shared function would count references to its arrays.
    def rate(
        kmax: float, kmin: float, size: float, delay: tuple[float, float, float], opening: float
    ) -> float:
        kmax, kmin = _lowered(kmax, kmin, delay[2])
        room = law.kc - kmax
        if closes and kmax > max(kmin, 0.0):
            share = at_steady(steady, _over_flow(law, kmax, size), kmin / kmax)
            kmax, kmin = _as_steady(kmax, kmin, opening, share)
        if law.kind >= TABLE:
            return _delayed(_tabulated(law, table, kmax, kmin), delay)
        return _delayed(_formula(law, kmax, kmin, size, room), delay)

    while taken < forces.size:
        force = max(forces[taken], law.floor)
        if force > load:
            if not rising:
                if closes and _note_valley(watch, load, length):
                    due = True
                    break
                if depth + 2 > turns.size:  # a long dying oscillation: keep every other pair
                    for pair in range(1, depth // 4):
                        turns[2 * pair], turns[2 * pair + 1] = turns[4 * pair + 2], turns[4 * pair + 3]
                    depth = depth // 4 * 2
                turns[depth] = load
                depth, rising, at_valley = depth + 1, True, length
                if length >= k_until:
                    k_unit = _specimen_k(k_table, length / edge)
                    k_until = length + _K_STEP * min(length, edge - length)
            kmax = k_unit * force
            if kmax >= law.kc:
                broken = True
            else:
                delay = (1.0, 1.0, 0.0)
                if kmax > 0 and at_valley + law.zone * kmax * kmax < over.start + over.zone:
                    delay = _delay(law, over, at_valley, force, kmax)
                growth, valley, opening = 0.0, depth - 1, k_unit * watch[OPENING]
                while True:
                    passes = valley > 0 and force > turns[valley - 1]
                    top, kmin = k_unit * (turns[valley - 1] if passes else force), k_unit * turns[valley]
                    growth += rate(top, kmin, at_valley, delay, opening)
                    if not passes:
                        break
                    valley -= 2
                    growth -= rate(top, k_unit * turns[valley], at_valley, delay, opening)
                if at_valley + growth < edge:
                    length = max(length, at_valley + growth)
                else:
                    broken = True
        elif force < load:
            if rising:
                while depth > 1 and load >= turns[depth - 2]:
                    depth -= 2
                turns[depth] = load
                depth, rising, kmax = depth + 1, False, k_unit * load
                zone = law.zone * kmax * kmax
                if closes:
                    _note_peak(watch, load)
                elif law.retardation != NONE and load > 0 and at_valley + zone >= over.start + over.zone:
                    over = Overload(at_valley, zone, load, kmax)
            while depth > 1 and force <= turns[depth - 2]:
                depth -= 2
        load = force
        out[taken] = length
        taken += 1
        if broken or length >= stop_at:
            break
    state[LENGTH], state[BROKEN], state[LOAD], state[RISING], state[DEPTH] = (
        length,
        broken,
        load,
        rising,
        depth,
    )
    state[AT_VALLEY], state[K_UNIT], state[K_UNTIL] = at_valley, k_unit, k_until
    state[OVERLOAD], state[OVERLOAD + 1], state[OVERLOAD + 2], state[OVERLOAD + 3] = over
    return taken, due


SHAPES = ("through", "edge", "hole", "table", "surface", "corner", "corner at hole")
THROUGH, EDGE, HOLE, TABULATED, SURFACE, CORNER, CORNER_AT_HOLE = range(7)
SPECIMEN = -1


class Part(NamedTuple):
    """What surrounds a flaw, in mm. A wide plate's width is infinite, and a specimen's is its edge."""

    shape: int
    width: float
    thickness: float
    radius: float


@njit(cache=True, nogil=True, error_model="numpy")
def _hole_width(part: Part, c: float, through: float) -> float:
    """Newman and Raju's width correction for one crack at a central hole; `through` is a / t."""
    crack = math.pi * (2 * part.radius + c) / (2 * (part.width - c)) * math.sqrt(through)
    return 1 / math.sqrt(math.cos(math.pi * part.radius / part.width) * math.cos(crack))


@njit(cache=True, nogil=True, error_model="numpy")
def _newman_raju(part: Part, c: float, a: float, angle: float) -> float:
    """K / (stress sqrt(pi a)) in tension, by NASA TM 85793. `angle` is 0 at the length, pi/2 at the depth.

    At a hole the terms are as in N. Smith, AE 737 (Wichita State University), lecture 2.
    """
    sin, cos, through, shallow = math.sin(angle), math.cos(angle), a / part.thickness, a <= c
    q = min(a / c, c / a)
    reach = through * through
    if part.shape == CORNER:
        if shallow:
            m1, m2, m3 = 1.08 - 0.03 * q, -0.44 + 1.06 / (0.3 + q), -0.5 + 0.25 * q + 14.8 * (1 - q) ** 15.0
        else:
            m1, m2, m3 = math.sqrt(q) * (1.08 - 0.03 * q), 0.375 * q * q, -0.25 * q * q
            reach *= q * q
        g = (1 + (0.08 + 0.4 * reach) * (1 - sin) ** 3.0) * (1 + (0.08 + 0.15 * reach) * (1 - cos) ** 3.0)
        x = c / part.width * math.sqrt(through)
        g *= 1 + x * (-0.2 + x * (9.4 + x * (-19.4 + x * 27.1)))
    else:
        if shallow:
            m1, m2, m3 = (
                1.13 - 0.09 * q,
                -0.54 + 0.89 / (0.2 + q),
                0.5 - 1 / (0.65 + q) + 14 * (1 - q) ** 24.0,
            )
        else:
            m1, m2, m3 = math.sqrt(q) * (1 + 0.04 * q), 0.2 * q**4.0, -0.11 * q**4.0
            reach *= q
        g = 1 + (0.1 + 0.35 * reach) * (1 - sin) * (1 - sin)
        if part.shape == SURFACE:
            g /= math.sqrt(math.cos(math.pi * c / part.width * math.sqrt(through)))
        else:
            x = 1 / (1 + c / part.radius * math.cos(0.85 * angle))
            g *= (1 + x * (0.358 + x * (1.425 + x * (-1.578 + x * 2.156)))) / (1 + 0.13 * x * x)
            g *= (1 + 0.1 * (1 - cos) * (1 - cos)) * (0.85 + 0.15 * through**0.25)
            g *= (
                (1 + 0.04 * q) * (1 - 0.7 * (1 - through) * (q - 0.2) * (1 - q))
                if shallow
                else 1.13 - 0.09 * q
            )
            area = through * c / part.radius  # Shah's factor turns two cracks into one
            g *= math.sqrt((4 / math.pi + area / 2) / (4 / math.pi + area)) * _hole_width(part, c, through)
    ellipse = (q * cos) * (q * cos) + sin * sin if shallow else (q * sin) * (q * sin) + cos * cos
    shape = m1 + through * through * (m2 + through * through * m3)
    return float(shape * g * ellipse**0.25 / math.sqrt(1 + 1.464 * q**1.65))


@njit(cache=True, nogil=True, error_model="numpy")
def unit_k(part: Part, table: Floats, c: float, a: float) -> tuple[float, float]:
    """K for a unit load at a flaw's length `c`, and at its depth `a` (zero once it is through).

    `table` holds lengths over f, or the pieces of a specimen's K.
    """
    shape, x = part.shape, c / part.width
    if shape == SPECIMEN:
        return _specimen_k(table, x), 0.0
    if shape >= SURFACE and a < part.thickness:
        root = math.sqrt(math.pi * a / 1000)
        return root * _newman_raju(part, c, a, 0.0), root * _newman_raju(part, c, a, math.pi / 2)
    if shape in (THROUGH, SURFACE):
        f = 1 / math.sqrt(math.cos(math.pi * x))
    elif shape in (EDGE, CORNER):  # Tada's formula, for ends that are free to turn
        angle = max(math.pi * x / 2, 1e-9)
        f = math.sqrt(math.tan(angle) / angle) / math.cos(angle)
        f *= 0.752 + 2.02 * x + 0.37 * (1 - math.sin(angle)) ** 3.0
    elif shape == TABULATED:
        i = 1
        while i < table.shape[1] - 1 and table[0, i] < c:
            i += 1
        f = table[1, i] + (table[1, i] - table[1, i - 1]) * (c - table[0, i]) / (
            table[0, i] - table[0, i - 1]
        )
    else:
        f = (0.6762 + 0.8734 / (0.3246 + c / part.radius)) * _hole_width(part, c, 1.0)
    return f * math.sqrt(math.pi * c / 1000), 0.0


class Tip(NamedTuple):
    """A flaw's length or its depth. `k` is for a unit load, and holds until the size is `until`."""

    size: float
    k: float = 0.0
    until: float = 0.0
    over: Overload = Overload(0.0, 0.0, 0.0, 0.0)


# A flaw's place in the loading, and why `grow` returned.
CYCLES, BLOCK, DONE, IDLE = range(4)
PAUSED, FRACTURED, ARRESTED, UPDATE_DUE = range(4)
_FLAW_STEP = 1e-4  # K is worked out afresh after this share of growth


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _tip_delay(law: Law, tip: Tip, peak: float, until: float) -> tuple[tuple[float, float, float], float]:
    """What the governing overload does to this cycle, and over how much growth the cycle's rate holds."""
    kmax, delay, room = peak * tip.k, (1.0, 1.0, 0.0), min(tip.until, until) - tip.size
    if tip.size + law.zone * kmax * kmax < tip.over.start + tip.over.zone:
        delay = _delay(law, tip.over, tip.size, peak, kmax)
        room = min(room, _FLAW_STEP * tip.over.zone)
    return delay, room


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _tip_after(law: Law, tip: Tip, peak: float, growth: float, run: float) -> Tip:
    over, kmax = tip.over, peak * tip.k
    if NONE < law.retardation < STRIP_YIELD:
        last, zone = tip.size + max(run - 1, 0.0) * growth, law.zone * kmax * kmax
        if last + zone >= over.start + over.zone:
            over = Overload(last, zone, peak, kmax)
    return Tip(tip.size + run * growth, tip.k, tip.until, over)


@njit(cache=True, nogil=True, error_model="numpy")
def grow(
    law: Law,
    table: Floats,
    steady: Floats,
    part: Part,
    shape_table: Floats,
    blocks: tuple[Floats, Floats, Floats, Floats],
    tips: tuple[Tip, Tip],
    watches: tuple[Floats, Floats],
    place: Floats,
    stop_at: float,
    last_cycle: float,
) -> tuple[int, tuple[Tip, Tip]]:
    """Grow a flaw's length and depth through `blocks`, over and over.

    They hold peaks, counted valleys, the valleys that really follow the peaks, and numbers of cycles.
    It pauses when the length reaches `stop_at`, at `last_cycle`, or after some tenths of a second.
    Equal cycles are added up together for as long as K and the retardation stay the same.
    """
    cycles, block, done, idle = place[CYCLES], int(place[BLOCK]), place[DONE], place[IDLE]
    (peaks, valleys, following, counts), (length, depth), outcome = blocks, tips, PAUSED
    (watch, depth_watch), closes = watches, law.retardation == STRIP_YIELD
    stale = True

    # `follow` and `grow` each have this, because a shared function would count references to its arrays.
    def rate(
        kmax: float, kmin: float, size: float, delay: tuple[float, float, float], opening: float
    ) -> float:
        kmax, kmin = _lowered(kmax, kmin, delay[2])
        room = law.kc - kmax
        if closes and kmax > max(kmin, 0.0):
            share = at_steady(steady, _over_flow(law, kmax, size), kmin / kmax)
            kmax, kmin = _as_steady(kmax, kmin, opening, share)
        if law.kind >= TABLE:
            return _delayed(_tabulated(law, table, kmax, kmin), delay)
        return _delayed(_formula(law, kmax, kmin, size, room), delay)

    for _ in range(5_000_000):
        if length.size >= stop_at or cycles >= last_cycle:
            break
        if stale or length.size >= length.until or depth.size > depth.until:
            k, stale = unit_k(part, shape_table, length.size, depth.size), False
            length = Tip(length.size, k[0], min(length.size * (1 + _FLAW_STEP), stop_at), length.over)
            depth = Tip(depth.size, k[1], depth.size * (1 + _FLAW_STEP), depth.over)
        peak, valley = max(peaks[block], 0.0), max(valleys[block], law.floor)
        run = min(counts[block] - done, last_cycle - cycles)
        if peak * max(length.k, depth.k) >= law.kc:
            outcome = FRACTURED
            break
        (delay, room), unit = _tip_delay(law, length, peak, watch[UNTIL]), length.k
        along = rate(unit * peak, unit * valley, length.size, delay, unit * watch[OPENING])
        into, room_into = 0.0, 1.0
        if depth.k > 0:
            (delay, room_into), unit = _tip_delay(law, depth, peak, depth_watch[UNTIL]), depth.k
            opening = unit * depth_watch[OPENING]
            into = rate(unit * peak, unit * valley, depth.size, delay, opening)
        if closes and (peak > watch[ABOVE] or following[block] < watch[BELOW]):
            run = min(run, 1.0)
        if run > 1:
            most = min(room / along if along > 0 else np.inf, room_into / into if into > 0 else np.inf)
            run = min(run, max(np.floor(most), 1.0))
        if depth.k > 0:
            depth = _tip_after(law, depth, peak, into, run)
        length = _tip_after(law, length, peak, along, run)
        cycles, done, idle = cycles + run, done + run, 0.0 if along > 0 or into > 0 else idle + 1
        if closes:
            _note_peak(watch, peak)
            if _note_valley(watch, following[block], length.size):
                outcome = UPDATE_DUE
            _note_peak(depth_watch, peak)
            if depth.k > 0 and _note_valley(depth_watch, following[block], depth.size):
                outcome = UPDATE_DUE
        if done >= counts[block]:
            block, done = block + 1 if block + 1 < counts.size else 0, 0.0
        if outcome == UPDATE_DUE:
            idle = 0.0
            break
        if idle >= counts.size:
            outcome = ARRESTED
            break
    place[CYCLES], place[BLOCK], place[DONE], place[IDLE] = cycles, block, done, idle
    return outcome, (length, depth)
