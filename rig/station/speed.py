"""How fast a station can run a step: by its controller, its valve and its measured response."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drivers.messages import Identity
from rig.engine.compensation import MAX_GAIN
from rig.engine.limits import COMMAND_MARGIN
from rig.plan.extremes import Reach, full_range
from rig.plan.programme import Programme
from rig.plan.step import Speeds
from rig.station import commissioning
from rig.station.model import StationFile
from rig.station.response import Response
from spectra.sequence import Floats, turning_indices

#: `auto` uses this share of the valve's flow at the most.
_VALVE_SHARE = 0.9
#: Beyond this gain, a loop rings too much for its peaks to be predicted.
_HIGHEST_GAIN = 1.5
_SLOWER = (1.2, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 1000)
_TRIED_HERTZ = np.geomspace(0.001, 1000, 1400)


def rounded_down(value: float) -> float:
    """To three digits, and never upwards: what is offered must pass the check."""
    step = 10 ** (math.floor(math.log10(value)) - 2)
    return float(round(math.floor(value / step + 1e-9) * step, 12))


@dataclass(frozen=True)
class Ability:
    """What a station can do for a plan."""

    programme: Programme
    top: float  # Hz, of the controller
    force_rate: float  # kN/s
    responses: tuple[Response | None, ...]

    @classmethod
    def of(cls, programme: Programme, file: StationFile, identity: Identity) -> "Ability":
        controller = file.station.controller
        top = min(identity.top_frequency, controller.top_frequency or math.inf)
        return cls(programme, top, controller.force_rate or math.inf, commissioning.responses(file))

    def fastest(self) -> Speeds:
        """For `frequency = "auto"`."""
        span = full_range(self.programme)
        top = min(self.top, self._followed_up_to(span, np.full(len(span), math.inf)))
        rates = np.where(self.programme.in_force, _VALVE_SHARE * self.force_rate * 2 / math.pi, math.inf)
        return Speeds(top, rates if np.isfinite(rates).any() else None)

    def top_frequency(self, reach: Reach, own_rate: bool = True) -> float:
        """The fastest for a step, at its own rate of loading or without any."""
        rates = self._rates(reach) if own_rate else np.full(self.programme.channels, math.inf)
        top = min(self.top, self._followed_up_to(reach.largest_range, rates))
        steepness = 1.0 if reach.stage.linear else math.pi / 2
        ranges = reach.largest_range * self.programme.in_force
        if (steepness * np.minimum(2 * top * ranges, rates) <= self.force_rate).all():
            return top
        return float(self.force_rate / (2 * steepness * ranges.max()))

    def peak_error(self, reach: Reach) -> float | None:
        """Per cent of the test's range by which the frame alone misses a step's peaks, if its response is known."""
        if not any(self.responses) or reach.stage.timed:
            return None
        frequency = (
            min(reach.stage.frequency, self.fastest().frequency)
            if reach.stage.auto
            else reach.stage.frequency
        )
        ranges = np.linspace(0.02, 1, 50)[:, None] * reach.largest_range
        hertz = np.minimum(frequency, (self._rates(reach) / (2 * ranges + 1e-12)).min(axis=1))
        errors = [
            np.abs(1 - response.gain_at(hertz)) / 2 * ranges[:, i] / full
            for i, (response, full) in enumerate(zip(self.responses, full_range(self.programme), strict=True))
            if response
        ]
        return 100 * float(np.max(errors))

    def too_fast_in_history(self, reach: Reach) -> Iterator[str]:
        """For a step at its file's own times: where each actuator cannot keep up, and how much slower it could."""
        programme, stage, wave = self.programme, reach.stage, reach.stage.wave
        assert wave is not None and wave.seconds is not None
        times, scale = (
            np.nancumsum(wave.seconds),
            stage.step.scaling(stage, reach.visit, reach.visit.crack)[1],
        )
        allowed = programme.plan.control.error_budget / 100 * full_range(programme)
        for i in range(programme.channels):
            turns = turning_indices(wave.values[:, i])
            ranges, seconds = np.abs(np.diff(wave.values[turns, i] * scale[i])), np.diff(times[turns])
            if (lost := self._misses(i, ranges, seconds) > allowed[i]).any():
                enough = (k for k in _SLOWER if (self._misses(i, ranges, k * seconds) <= allowed[i]).all())
                slower = next(enough, _SLOWER[-1])
                worst = int((lost * ranges / seconds).argmax())
                whose = f" on {programme.channel_names[i]}" if programme.channels > 1 else ""
                yield (
                    f"step {stage.number}: the frame is too slow for {lost.sum():,} of {len(lost):,} reversals{whose}, "
                    f"from {times[turns[lost.argmax()]]:.4g} s on, and most of all at {times[turns[worst]]:.4g} s. "
                    f"It could follow the step {slower:g} times slower"
                )

    def _misses(self, actuator: int, ranges: Floats, seconds: Floats) -> Floats:
        """By how much single segments miss their ends. One beyond the controller or the valve counts as lost."""
        hertz, response = 0.5 / seconds, self.responses[actuator]
        force_rate = self.force_rate if self.programme.in_force[actuator] else math.inf
        lost = (hertz > self.top) | (math.pi * hertz * ranges > force_rate)
        return np.asarray(
            np.where(lost, 1.0, np.abs(1 - response.gain_at(hertz)) if response else 0.0) * ranges / 2
        )

    def _rates(self, reach: Reach) -> Floats:
        return np.full(self.programme.channels, math.inf) if reach.stage.rate is None else reach.stage.rate

    def _followed_up_to(self, ranges: Floats, rates: Floats) -> float:
        """The frequency up to which compensation can make up for the measured response."""
        programme, top = self.programme, math.inf
        for i, response in enumerate(self.responses):
            if response is None or not ranges[i]:
                continue
            gains, sizes = (
                response.gain_at(_TRIED_HERTZ),
                np.minimum(ranges[i], rates[i] / (2 * _TRIED_HERTZ)),
            )
            span = programme.high[i] - programme.low[i]
            room = np.minimum(MAX_GAIN * sizes, (span - sizes) / 2 + COMMAND_MARGIN * span)
            lost = (sizes * (1 / gains - 1) / 2 > room) | (gains > _HIGHEST_GAIN)
            if lost.any():
                top = min(top, float(_TRIED_HERTZ[max(lost.argmax() - 1, 0)]))
        return top
