"""Zero, polarity and scale of every signal, from one slow cycle at low load."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from drivers.messages import Feature
from drivers.signals import COD_SLOT, UNITS
from rig.station.commission.bench import Bench, Check, Value

_FIRST_SHARE = 0.25  # of the load: a scale that is wrong by four still stays within it
_FLANK_SHARES = (0.9, 0.5)  # on the way down, where a crack is open
_ZERO_SHARE = 0.1
_FORCE_TOLERANCE, _COD_TOLERANCE, _FIRST_TOLERANCE = 0.05, 0.25, 0.3
_DEAD_SHARE, _DEAD_SIGMAS = 0.05, 3
_FOLLOWING = ("force", "cod", "strain")
_PLAUSIBLE = {
    "temperature": (-273, 2000),
    "humidity": (0, 100),
    "crack": (0, 2000),
    "potential": (0, math.inf),
}


class Expectation(NamedTuple):
    """What is known of the mounted specimen, and who can read the frame's own display."""

    compliance: float | None = None  # COD or strain for each kN
    either_way: bool = False  # a back-face strain gauge may be wired either way round
    display: Callable[[], float | None] | None = None  # None if no person attends


def _response(
    name: str, low: Value, high: Value, expected: float | None, tolerance: float, unit: str, setting: str
) -> Check:
    """How a signal changed between two loads, against what it should have."""
    change = high.mean - low.mean
    moved = f"it moved {change:+.4g} {unit}".rstrip() + (f" for {expected:+.4g} expected" if expected else "")
    if math.isnan(change):
        return Check(name, False, "dead: it gives no reading; is it connected?")
    if abs(change) <= (
        _DEAD_SHARE * abs(expected) if expected else _DEAD_SIGMAS * max(low.scatter, high.scatter)
    ):
        return Check(
            name, False, f"dead: it does not follow the load ({moved}); is it connected, and mounted?"
        )
    if change * (expected or 1) < 0:
        return Check(
            name, False, f"reversed polarity: {moved}; swap its leads, or turn the sign of {setting}"
        )
    if expected and abs(change / expected - 1) > tolerance:
        return Check(
            name, False, f"wrong scale, by a factor of {change / expected:.3g}: {moved}; see {setting}"
        )
    return Check(name, True, moved if expected else f"{moved}, the right way; its scale is not checked")


def check_standing_gauges(bench: Bench) -> Iterator[Check]:
    """Those that do not follow the load must at least give a value that can be."""
    for gauge in bench.station.gauge:
        if gauge.name not in bench.gauges or gauge.measures in _FOLLOWING:
            continue
        name, value = f"gauge {gauge.name}", bench.read(gauge)
        low, high = _PLAUSIBLE.get(gauge.measures, (-math.inf, math.inf))
        if value is None:
            yield Check(name, None, "its port is open, and it speaks only when its button is pressed")
        elif math.isnan(value):
            yield Check(name, False, f"dead: {bench.gauge_faults[gauge.name]}")
        elif not low < value <= high:
            why = "reversed polarity" if low < -value <= high else "dead, or a wrong scale"
            yield Check(name, False, f"{why}: it reads {value:.5g}")
        else:
            yield Check(name, True, f"it reads {value:.5g}")


def check_signals(bench: Bench, channel: int, expect: Expectation) -> Iterator[Check]:
    """The load goes beyond a quarter only if the force has been seen to follow the command."""
    load, of = bench.load, bench.whose(channel)
    gauges = [
        g for g in bench.station.gauge if g.name in bench.gauges and g.measures in _FOLLOWING and not channel
    ]
    names, scales = [gauge.name for gauge in gauges], "the force's or the command's scale"

    def visit(share: float, why: str) -> dict[str, Value] | Check:
        force = share * load
        status = bench.move(bench.levels(channel, force), f"Move the load{of} to {force:.4g} kN, {why}?")
        if status.cause:
            cause = f"the controller tripped ({status.cause.name.lower()}) on the way to {force:.4g} kN"
            return Check(f"force{of}", False, f"{cause}: is a specimen mounted, and are the scales right?")
        return bench.look(channel, names)

    rest = bench.look(channel, names)
    for key in ("force", *(f"gauge {gauge.name}" for gauge in gauges if gauge.measures == "force")):
        if math.isfinite(offset := rest[key].mean):
            near = abs(offset) <= _ZERO_SHARE * load
            remedy = "" if near else ": tare it, with --tare or at the controller"
            yield Check(f"zero of {key}{of}", near, f"it reads {offset:+.4g} kN with no load{remedy}")
    first = visit(_FIRST_SHARE, "to check its polarity")
    if not isinstance(first, Check):
        arguments = (rest["force"], first["force"], _FIRST_SHARE * load, _FIRST_TOLERANCE, "kN", scales)
        first = _response(f"force{of}", *arguments)
    yield first._replace(name=f"polarity of force{of}") if first.ok else first
    if not first.ok:
        return
    seen = []
    for share, why in (
        (1.0, "to check its scale"),
        *((share, "to check the gauges") for share in _FLANK_SHARES),
    ):
        if isinstance(found := visit(share, why), Check):
            yield found
            return
        seen.append(found)
        if share == 1 and expect.display:
            yield _against_display(
                bench.attend(expect.display), load if bench.in_force[channel] else found["force"].mean, of
            )
    bench.move(bench.levels(channel, 0.0), None)
    top, high, low = seen
    mode = bench.identity.modes[channel]
    moved = bench.levels(channel, load)[channel] - bench.levels(channel, 0.0)[channel]
    remedy = scales.replace("force", mode)
    scale = _response(
        f"scale of {mode}{of}",
        rest["controlled"],
        top["controlled"],
        moved,
        _FORCE_TOLERANCE,
        UNITS[mode],
        remedy,
    )
    bench.at_rest[channel] = (top["controlled"].mean - rest["controlled"].mean) / moved
    yield scale
    for key in (key for key in top if key.startswith("signal ") and channel == len(bench.zero) - 1):
        read = math.isfinite(top[key].mean)
        yield Check(
            key,
            read,
            f"it moved {top[key].mean - rest[key].mean:+.4g}" if read else "dead: it gives no reading",
        )
    stroke = _response(f"stroke{of}", rest["stroke"], top["stroke"], None, 0, "mm", "its scale")
    # A stiff specimen moves less than the stroke's noise. One that is stuck, though, hides a fracture.
    lively = stroke.ok is False and stroke.detail.startswith("dead") and top["stroke"].scatter > 0
    yield stroke._replace(ok=None, detail="it moved too little to tell at this load") if lively else stroke
    if not bench.in_force[channel]:
        load = top["force"].mean - rest["force"].mean
    opening = expect.compliance and expect.compliance * load * (_FLANK_SHARES[0] - _FLANK_SHARES[1])

    def of_opening(key: str, name: str, either_way: bool) -> Check:
        pair = sorted([low[key], high[key]]) if either_way else [low[key], high[key]]
        return _response(
            name, pair[0], pair[1], opening, _COD_TOLERANCE, "" if either_way else "mm", "its scale"
        )

    own_gauge = any(gauge.measures != "force" for gauge in gauges)
    captures = Feature.CAPTURE in bench.identity.features and bench.identity.signals[COD_SLOT].wired
    if not channel and (math.isfinite(top["cod"].mean) or (opening and not own_gauge and captures)):
        yield of_opening("cod", "COD", expect.either_way)
    elif not channel and not own_gauge:
        yield Check("COD", None, "the controller reports none")
    for gauge in gauges:
        key = f"gauge {gauge.name}"
        if gauge.measures == "force":
            check = _response(key, rest[key], top[key], load, _FORCE_TOLERANCE, "kN", "its scale")
        else:
            check = of_opening(key, key, gauge.measures == "strain")
        fault = bench.gauge_faults.get(gauge.name)
        yield check._replace(detail=f"dead: {fault}") if fault and not check.ok else check


def _against_display(shown: float | None, load: float, of: str) -> Check:
    """The one check that still fails when the command and the force are wrong alike."""
    name = f"the frame's own display{of}"
    if shown is None:
        return Check(name, None, "it was not read")
    agrees = abs(shown / load - 1) <= _FORCE_TOLERANCE
    return Check(
        name, agrees, f"it shows {shown:.4g} kN for {load:.4g} kN" + ": the scales are wrong" * (not agrees)
    )
