"""What the engine and the loop are told of a station."""

import math

import numpy as np

from drivers.messages import Feature, Identity
from drivers.signals import COD_SLOT
from rig.engine.setup import Sampling, Setup, named_signals
from rig.plan.extremes import reaches
from rig.plan.programme import Programme, Stage
from rig.run.ports import StationSettings
from rig.station.check import sampling_of
from rig.station.model import StationFile
from rig.station.speed import Ability
from spectra.sequence import Floats


def setup_of(programme: Programme, file: StationFile, identity: Identity, resolution: Floats) -> Setup:
    station, ability = file.station, Ability.of(programme, file, identity)
    sampling, units = (
        sampling_of(programme, station, identity),
        {signal.name: signal.unit for signal in station.signal},
    )
    if (
        programme.geometry
    ):  # with an optical or no source the COD is not known to be mounted, so it is left alone
        has_cod = (
            sampling != Sampling.NONE
            and bool(programme.plan.specimen.gauge)
            and identity.signals[COD_SLOT].wired
        )
        wants_loops = sampling == Sampling.CAPTURE or has_cod
    else:
        wants_loops = not programme.in_force[0]
    return Setup(
        capacity=np.array(station.controller.capacity),
        resolution=resolution,
        signals=named_signals(programme, identity.signals, units),
        controlled=identity.controlled,
        sampling=sampling,
        captures=wants_loops and Feature.CAPTURE in identity.features,
        peaks=Feature.PEAKS in identity.features,
        fastest=ability.fastest(),
        responses=tuple(
            (response.hertz, response.gain) if response else None for response in ability.responses
        ),
    )


def settings_of(programme: Programme, file: StationFile, identity: Identity) -> StationSettings:
    controller, ability = file.station.controller, Ability.of(programme, file, identity)
    delays = [response.signal_delay for response in ability.responses if response]

    def top_frequency(stage: Stage) -> float:
        known = (reach for reach in reaches(programme) if reach.stage is stage)
        return min(map(ability.top_frequency, known), default=ability.top)

    return StationSettings(
        name=file.station.name,
        watchdog=controller.watchdog,
        reconnect=controller.reconnect,
        force_rate=controller.force_rate or math.inf,
        displacement=controller.displacement,
        delay=controller.delay if controller.delay is not None else max(delays, default=None),
        top_frequency=top_frequency,
    )
