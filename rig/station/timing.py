"""For each cycling step: its expected peak error, and the fastest timing that the station and the budget allow."""

import math
from typing import NamedTuple

import numpy as np

from drivers.registry import controller_driver
from rig.engine.compensation import MAX_GAIN
from rig.plan.extremes import Reach, full_range, reaches
from rig.plan.programme import Programme
from rig.plan.step import Speeds
from rig.station.model import StationFile
from rig.station.speed import Ability, rounded_down
from rig.steps.cycling import AUTO_TOP


class Timing(NamedTuple):
    step: str
    planned_hz: float
    frequency_hz: float  # with every cycle at one frequency
    #: For a spectrum, the faster way: this mean rate in kN/s, with `top_hz` as the top frequency.
    rate: float | None
    top_hz: float
    #: Of the test's range, by the measured response and before compensation.
    peak_error_percent: float | None
    #: The most of the step's time that `frequency = "auto"` could save. None if the step has it already.
    auto_saves_percent: float | None

    def __str__(self) -> str:
        if self.auto_saves_percent is None:
            text = f"step {self.step} runs as fast as its error budget allows, at up to {self.top_hz:.3g} Hz"
        else:
            text = f"step {self.step} is planned at {self.planned_hz:g} Hz, and could run at {self.frequency_hz:.3g} Hz"
            if self.rate:
                text += f', or with rate = "{self.rate:.3g} kN/s" and frequency = "{self.top_hz:.3g} Hz"'
        if self.auto_saves_percent:
            text += f'; frequency = "auto" would save up to {self.auto_saves_percent:.0f} % of its time'
        if self.peak_error_percent is not None:
            text += (
                f"; before compensation, its peak error is about {self.peak_error_percent:.2g} % of the range"
            )
        return text


def _within_budget(programme: Programme, bandwidth: float, share: float) -> float:
    """The frequency at which a first-order loop falls short by what is allowed.

    Before compensation has learned, a range that is `share` of the test's may fall short by the error budget.
    """
    shortfall = min(programme.plan.control.error_budget / 100 / share, MAX_GAIN / (1 + MAX_GAIN))
    gain = (1 - shortfall) / (1 + shortfall)
    return bandwidth * math.sqrt(1 / gain**2 - 1)


def _pass_seconds(reach: Reach, speeds: Speeds) -> float:
    stage = reach.stage
    assert stage.wave is not None
    scale = stage.step.scaling(stage, reach.visit, reach.visit.crack)[1]
    ranges = np.abs(np.diff(stage.wave.values, axis=0, append=stage.wave.values[:1]) * scale)
    by_rate = (ranges / (math.inf if speeds.rates is None else speeds.rates)).max(axis=1)
    return float(np.maximum(by_rate, 0.5 / speeds.frequency).sum())


def fastest_timings(programme: Programme, file: StationFile) -> list[Timing]:
    """None is offered unless the station states its force rate or its bandwidth, or its response was measured."""
    station, controller = file.station, file.station.controller
    ability = Ability.of(programme, file, controller_driver(controller.driver).declare(station.wiring))
    if controller.force_rate is None and controller.bandwidth is None and not any(ability.responses):
        return []
    timings, fastest = [], ability.fastest()
    for reach in reaches(programme):
        stage = reach.stage
        if not stage.step.is_lasting or stage.timed:
            continue
        top = fastest.frequency
        if controller.bandwidth:
            share = float((reach.largest_range / full_range(programme)).max())
            top = min(top, _within_budget(programme, controller.bandwidth, share))
        steady, mean_rate = min(top, ability.top_frequency(reach, own_rate=False)), None
        if controller.force_rate and stage.step.is_variable and steady < top:
            mean_rate = rounded_down(controller.force_rate * (1 if stage.linear else 2 / math.pi))
        saves = None
        if stage.auto:
            top = min(fastest.frequency, stage.frequency)
        else:
            planned = _pass_seconds(reach, Speeds(stage.frequency, stage.rate))
            saves = max(
                round(
                    100 * (1 - _pass_seconds(reach, fastest._replace(frequency=min(top, AUTO_TOP))) / planned)
                ),
                0,
            )
        error = ability.peak_error(reach)
        timings.append(
            Timing(
                stage.number,
                stage.frequency,
                rounded_down(steady),
                mean_rate,
                rounded_down(top),
                error,
                saves,
            )
        )
    return timings
