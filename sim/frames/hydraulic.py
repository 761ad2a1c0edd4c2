"""A servo-hydraulic frame, sample by sample: a PI controller, a servo valve, the oil's spring and the load.

The form is that of Merritt, Hydraulic Control Systems (1967). The oil's modulus, the supply pressure, the
valve's overlap and the damping are MTS's figures, as OpenFresco gives them. The rest is our choice for a 100 kN
frame, and was not identified on any machine. Inside this file all is in SI units.
"""

import math
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from numba import njit
from pydantic import Field

from sim.noise import Floats
from spectra.documents import Frequency, Table, Time, load, measured
from spectra.errors import InputError

_TICK, _STEPS = 1 / 5000, 4  # the controller's period in s, and the steps of integration in each
_OIL_MODULUS, _SUPPLY, _RATED_DROP, _LEAKAGE = 690e6, 20.3e6, 6.9e6, 1e-13  # Pa, and m3/s/Pa
_OVERLAP, _SPOOL_DAMPING, _LOAD_DAMPING = 0.001, 0.7, 0.06
_INTEGRAL_BELOW_CROSSOVER = 20.0
# Places in the state. The valve's delayed inputs follow.
_INTEGRAL, _SPOOL, _SPOOL_SPEED, _PRESSURE, _FORCE, _SPEED, _COMMAND, _DUE, _RING, _STATE = range(10)


class Hydraulics(Table):
    """A frame file. A key that is left out is as in the frame `tuned`."""

    area: Annotated[float, measured("area"), Field(ge=100, le=1e6)] = 5500.0  # mm2, of the piston
    volume: Annotated[float, measured("volume"), Field(ge=0.01, le=1000)] = (
        1.0  # L, of the oil under pressure
    )
    mass: Annotated[float, measured("mass"), Field(ge=1, le=1e5)] = 40.0  # kg
    #: kN/mm, with the specimen as it starts.
    stiffness: Annotated[float, measured("stiffness"), Field(ge=0.1, le=1e4)] = 100.0
    valve_flow: Annotated[float, measured("flow"), Field(ge=0.1, le=1e4)] = 57.0  # L/min at a drop of 6.9 MPa
    valve_frequency: Annotated[Frequency, Field(ge=5, le=1000)] = 150.0
    valve_delay: Annotated[Time, Field(ge=0, le=0.05)] = 0.001
    crossover: Annotated[Frequency, Field(ge=0.5, le=200)] = 28.0
    signal_delay: Annotated[Time, Field(ge=0, le=0.05)] = 0.0  # between the specimen and our inputs

    @property
    def oil_stiffness(self) -> float:
        """N/m"""
        return 4 * _OIL_MODULUS * (self.area * 1e-6) ** 2 / (self.volume * 1e-3)

    @property
    def force_rate(self) -> float:
        """The fastest loading in kN/s, with the valve wide open and no load."""
        in_series = 1 / (1 / (self.stiffness * 1e6) + 1 / self.oil_stiffness)
        return (
            in_series
            * self.valve_flow
            / 60_000
            * math.sqrt(_SUPPLY / _RATED_DROP)
            / (self.area * 1e-6)
            / 1000
        )


FRAMES = {
    "tuned": {},
    "soft": {"crossover": 15.0},
    "sharp": {"crossover": 45.0},
    "starved": {"stiffness": 20.0, "valve_flow": 9.5},
    "delayed": {"signal_delay": 0.008},
}


def load_frame(name: str) -> Hydraulics:
    """One of `FRAMES`, or a frame file."""
    if name in FRAMES:
        return Hydraulics().model_copy(update=FRAMES[name])
    if not Path(name).is_file():
        raise InputError(f"--frame: {name!r} is no frame and no file; the frames are {', '.join(FRAMES)}")
    frame = load(Path(name), Hydraulics)
    resonance = math.sqrt((frame.stiffness * 1e6 + frame.oil_stiffness) / frame.mass) / (2 * math.pi)
    if resonance > (most := _STEPS / _TICK / 8):
        cause = f"the mass rings at {resonance:.0f} Hz on its springs, and the simulation follows {most:.0f} Hz at most"
        raise InputError(cause, Path(name))
    return frame


class _Constants(NamedTuple):
    gain: float  # of the valve's opening, for each N of error
    integral_rate: float  # rad/s
    spool_rate: float  # rad/s
    flow: float  # m3/s
    area: float
    oil: float  # Pa/m3
    mass: float
    damping: float
    stiffness: float


class HydraulicLoop:
    """One actuator in force control. It is tuned once, so it slows down as the specimen softens."""

    def __init__(self, frame: Hydraulics) -> None:
        self._frame = frame
        self._state = np.zeros(_STATE + round(frame.valve_delay / _TICK) + 1)
        self.tune(frame.crossover)

    def tune(self, crossover: float) -> None:
        frame, rate = self._frame, 2 * math.pi * crossover
        self._constants = _Constants(
            gain=rate / (frame.force_rate * 1000),
            integral_rate=rate / _INTEGRAL_BELOW_CROSSOVER,
            spool_rate=2 * math.pi * frame.valve_frequency,
            flow=frame.valve_flow / 60_000,
            area=frame.area * 1e-6,
            oil=4 * _OIL_MODULUS / (frame.volume * 1e-3),
            mass=frame.mass,
            damping=2 * _LOAD_DAMPING * math.sqrt((frame.stiffness * 1e6 + frame.oil_stiffness) * frame.mass),
            stiffness=frame.stiffness * 1e6,
        )

    def settle_at(self, force: float) -> None:
        """At rest at `force` kN, as when the pressure comes on."""
        self._state[:] = 0
        self._state[[_FORCE, _COMMAND]] = force * 1000
        self._state[_PRESSURE] = force * 1000 / self._constants.area

    def follow(self, commands: Floats, seconds: float, softened: float = 0.0) -> Floats:
        """The force in kN at each of the samples, `seconds` apart. The specimen has `softened` by so many mm/kN."""
        stiffness = 1e6 / (1 / self._frame.stiffness + softened)
        return _follow(self._constants._replace(stiffness=stiffness), self._state, commands, seconds)


@njit(cache=True, nogil=True)
def _follow(c: _Constants, state: Floats, commands: Floats, seconds: float) -> Floats:
    integral, spool, spool_speed, pressure = (
        state[_INTEGRAL],
        state[_SPOOL],
        state[_SPOOL_SPEED],
        state[_PRESSURE],
    )
    force, speed, last, due, at = (
        state[_FORCE],
        state[_SPEED],
        state[_COMMAND],
        state[_DUE],
        int(state[_RING]),
    )
    ring, step, forces = state[_STATE:], _TICK / _STEPS, np.empty(len(commands))
    for i in range(len(commands)):
        command = commands[i] * 1000
        due += seconds
        while due > _TICK * (1 - 1e-9):
            due -= _TICK
            error = command - (command - last) * due / seconds - force
            valve = c.gain * (error + c.integral_rate * integral)
            if abs(valve) < 1:
                integral += error * _TICK
            ring[at] = min(max(valve, -1.0), 1.0)
            at = (at + 1) % len(ring)
            for _ in range(_STEPS):
                spool_speed += (
                    step
                    * c.spool_rate
                    * (c.spool_rate * (ring[at] - spool) - 2 * _SPOOL_DAMPING * spool_speed)
                )
                spool += step * spool_speed
                opening = math.copysign(max(abs(spool) - _OVERLAP, 0.0), spool)
                drop = max(_SUPPLY - math.copysign(1.0, opening) * pressure, 0.0)
                flow = c.flow * opening * math.sqrt(drop / _RATED_DROP)
                pressure += step * c.oil * (flow - c.area * speed - _LEAKAGE * pressure)
                speed += step * (c.area * pressure - force - c.damping * speed) / c.mass
                force += step * c.stiffness * speed
        forces[i], last = (force + due * c.stiffness * speed) / 1000, command
    state[:_STATE] = np.array([integral, spool, spool_speed, pressure, force, speed, last, due, at])
    return forces
