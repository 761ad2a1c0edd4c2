"""Measures an actuator's gain and delay against frequency, with short bursts of sine at low load.

A valve's overlap takes the same small amount from every peak, which would count for much at low load. So each
frequency is tried at two amplitudes, and the response is the difference between the two.
"""

import math
import secrets
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from drivers.errors import InstrumentError, RefusedError
from drivers.messages import Feature, Flag, Mode, Rows, join, point_type, values_of
from rig.station.commission.bench import Bench, Check
from rig.station.response import RINGING_GAIN, SOFT_GAIN, Response
from spectra.formats.writing import replacing

_HERTZ = (2, 5, 7, 10, 15, 20, 25, 30, 40, 50, 70, 100)
_MEAN, _SMALL, _LARGE = 0.5, 0.15, 0.4  # shares of the load
_SETTLING_SECONDS, _MEASURED_CYCLES = 0.25, 3
_LOWEST_GAIN, _HIGHEST_GAIN = 0.45, 1.6  # beyond these no test would run, so nothing faster is tried
_VALVE_SHARE, _PATIENCE_SECONDS = 0.5, 15.0


def measure_response(bench: Bench, channel: int) -> tuple[Response | None, Check]:
    name, identity, controller = f"response{bench.whose(channel)}", bench.identity, bench.station.controller
    if Feature.QUEUE | Feature.PEAKS | Feature.CAPTURE not in identity.features:
        return None, Check(name, None, "the controller does not return the cycles that this needs")
    top = min(identity.top_frequency, controller.top_frequency or math.inf) * 1.001
    tried = [float(hertz) for hertz in _HERTZ if hertz <= top] or [top / 1.001]
    question = (
        f"Cycle{bench.whose(channel).replace(' of', '')} below {bench.load:.4g} kN at up to {tried[-1]:g} Hz"
    )
    bench.ask(
        f"{question}, to measure the response? The controller will forget the count of any interrupted test."
    )
    bench.controller.configure(bench.limits(captured=channel))
    bench.move(bench.levels(channel, _MEAN * bench.load), None)
    found: list[complex] = []
    try:
        for hertz in tried:
            most = _VALVE_SHARE * (controller.force_rate or math.inf) / (2 * math.pi * hertz) / bench.load
            small = min(_SMALL, most / 2)
            weak = _burst(bench, channel, hertz, small)
            large = min(_LARGE, most, _LARGE / max(abs(weak), 1))
            found.append(weak)
            if large > 1.5 * small:
                found[-1] = (large * _burst(bench, channel, hertz, large) - small * weak) / (large - small)
            if not _LOWEST_GAIN < abs(found[-1]) < _HIGHEST_GAIN:
                break
    except RefusedError as error:
        return None, Check(name, False, f"at {tried[len(found)]:g} Hz, {error}")
    finally:
        bench.leave()
        bench.controller.configure(bench.limits())
    hertz_array, lags = np.array(tried[: len(found)], float), -np.unwrap(np.angle(found))
    response = Response(
        hertz_array, np.abs(found), lags / (2 * math.pi * hertz_array), bench.at_rest[channel]
    )
    return response, Check(name, True, str(response))


def _burst(bench: Bench, channel: int, hertz: float, amplitude: float) -> complex:
    """Signal over command, for a sine whose `amplitude` is a share of the load. It begins and ends at its mean."""
    cycles = math.ceil(_SETTLING_SECONDS * hertz) + _MEASURED_CYCLES
    # It swells and fades, as a sudden start would ring.
    sizes = np.concatenate([[0.3, 0.6], np.ones(2 * cycles), [1.0, 0.6, 0.3, 0.0]])
    shares = _MEAN + amplitude * sizes * np.resize([1, -1], len(sizes))
    points = np.zeros(len(shares), point_type(len(bench.zero)))
    points["target"] = points["command"] = [bench.levels(channel, share * bench.load) for share in shares]
    points["micros"], points["flags"][1::2] = round(0.5e6 / hertz), Flag.REST
    measured = slice(-4 - 2 * _MEASURED_CYCLES, -4)
    points["flags"][measured] |= Flag.CAPTURE
    points["flags"][-1] |= Flag.WAIT
    results, captures = _play(bench, points)
    swing = float(np.ptp(points["target"][measured, channel])) / 2
    if len(captures) != 2 * _MEASURED_CYCLES or not np.isfinite(captures["force"]).all():
        raise RefusedError("the controller did not return its cycles")
    phases = (
        np.pi * (np.arange(len(captures))[:, None] + np.linspace(0, 1, captures["force"].shape[1])).ravel()
    )
    terms = np.column_stack([-np.cos(phases), np.sin(phases), np.ones(len(phases))])
    in_phase, ahead, _ = np.linalg.lstsq(terms, captures["force"].ravel())[0] / swing
    # A test goes by the peaks, so they give the gain wherever they could be read.
    peaks = values_of(results)[measured, bench.identity.controlled[channel]]
    gain = float(np.mean(peaks[::2] - peaks[1::2])) / 2 / swing
    sine = complex(in_phase, ahead)
    return sine * gain / abs(sine) if abs(gain - abs(sine)) < 0.1 else sine


def _play(bench: Bench, points: Rows) -> tuple[Rows, Rows]:
    """The results and the captures of all the points."""
    controller, size = bench.controller, bench.controller.block_size()
    bench.status()
    controller.start(secrets.randbits(63), 0)
    for first in range(0, len(points), size):
        controller.send(first, points[first : first + size], bench.zero)
    deadline, report = time.monotonic() + _PATIENCE_SECONDS, controller.poll(0, 0)
    results, captures = report.results, report.captures
    while len(results) < len(points):
        if report.status.cause:
            raise RefusedError(
                f"the controller tripped ({report.status.cause.name.lower()}): does the loop ring?"
            )
        if time.monotonic() > deadline:
            controller.interlock()
            raise InstrumentError("the controller did not end its cycles, so its interlock was raised")
        time.sleep(0.01)
        report = controller.poll(len(results), len(results))
        results, captures = join(results, report.results), join(captures, report.captures)
    controller.hold()
    while controller.poll(len(results), len(results)).status.mode == Mode.STOPPING:
        time.sleep(0.01)
    controller.flush()
    return results, captures


def plot_responses(
    responses: Sequence[Response | None], names: Sequence[str], simulated: bool, path: Path
) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FormatStrFormatter, LogLocator

    figure = Figure(figsize=(7.6, 5.2), layout="constrained")
    gain, delay = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    gain.axhspan(SOFT_GAIN, RINGING_GAIN, color="C2", alpha=0.12, label="within 10 %")
    for name, response in zip(names, responses, strict=False):
        if response:
            label = response.tuning if len(responses) == 1 else f"actuator {name}: {response.tuning}"
            gain.semilogx(response.hertz, response.gain, "o-", label=label)
            delay.semilogx(response.hertz, 1000 * response.delay, "o-")
    gain.set(
        ylabel="Delivered over commanded",
        title="SIMULATED: response" if simulated else "Response",
        ylim=(0, None),
    )
    delay.set(xlabel="Frequency (Hz)", ylabel="Delay (ms)", ylim=(0, 1.2 * delay.get_ylim()[1]))
    delay.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    delay.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    delay.tick_params(which="minor", labelbottom=False)
    gain.legend(loc="lower left")
    for axes in (gain, delay):
        axes.grid(alpha=0.3)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130, format="png")
