"""Wires the emulated DAQ to the frame. Its amplifiers and its sample rate suit the plan, as a lab would choose them."""

import math
from typing import Any

import numpy as np

from drivers.clock import REAL_TIME, Clock
from drivers.signals import COD_SLOT, UNITS
from sim import daq
from sim.daq import Daq
from sim.load_frame import STROKE_MM, LoadFrame
from sim.servo import Servo
from spectra.errors import InputError

_SAMPLES_A_CYCLE = 64


def _round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten, as an amplifier's ranges go."""
    power = 10.0 ** math.floor(math.log10(value))
    return float(f"{next(step for step in (1, 2, 5, 10) if step * power >= value) * power:.3g}")


def volts_of(frame: LoadFrame) -> list[float]:
    """What one volt means for the signal in each slot."""
    design, part, cod = frame.design, frame.design.part, 1.0
    if part.geometry:
        compliance = float(frame.specimen.cod_compliance(np.array(0.85 * part.geometry.edge)))
        cod = _round_up(compliance * design.force_range[0] / 10)
    forces = [_round_up(2 * full) / 10 for full in design.force_range]
    further = [_round_up(4 * abs(signal.size) or 0.05) / 10 for signal in design.further]
    per_volt = [cod, *forces, *[STROKE_MM / 10] * len(forces), *further]
    for slot, mode, full in zip(frame.controlled, design.modes, design.full_range, strict=True):
        if mode != "force":
            per_volt[slot] = _round_up(4 * full) / 10
    return per_volt


def analogue_tables(frame: LoadFrame, outputs: list[str], inputs: dict[str, int]) -> dict[str, Any]:
    """The station file's [[actuator]] and [[signal]] tables, for signals on analogue lines."""
    per_volt = volts_of(frame)

    def scale(slot: int) -> str | float:
        quantity = frame.signals[slot].quantity
        if quantity == "other":
            return per_volt[slot]
        return (
            f"{100 * per_volt[slot]:g} %" if quantity == "strain" else f"{per_volt[slot]:g} {UNITS[quantity]}"
        )

    actuators = zip(frame.actuators, outputs, frame.controlled, strict=False)
    return {
        "actuator": [
            {"name": a.name, "mode": a.mode, "output": to, "per_volt": scale(slot)}
            for a, to, slot in actuators
        ],
        "signal": [
            {
                "name": frame.signals[slot].name,
                "quantity": frame.signals[slot].quantity,
                "input": name,
                "per_volt": scale(slot),
            }
            for name, slot in inputs.items()
        ],
    }


def input_order(frame: LoadFrame) -> list[int]:
    """The wired slots: forces, strokes, the COD, and further signals."""
    count = len(frame.actuators)
    order = [*range(1, 1 + 2 * count), COD_SLOT, *range(1 + 2 * count, len(frame.signals))]
    return [slot for slot in order if frame.signals[slot].wired]


def wire_up(
    servo: Servo, pace: float, top_frequency: float, clock: Clock = REAL_TIME
) -> tuple[Daq, dict[str, Any]]:
    """The device, and its table for the station file."""
    frame, per_volt, count = servo.frame, volts_of(servo.frame), len(servo.frame.actuators)
    if count > len(daq.OUTPUTS):
        raise InputError(f"the emulated DAQ has {len(daq.OUTPUTS)} outputs, and the plan {count} actuators")
    inputs = {f"ai{number}": slot for number, slot in enumerate(input_order(frame))}
    options: dict[str, Any] = {}
    tables: dict[str, Any] = {}
    if frame.design.modes == ("force",) and not frame.design.further:
        options = {"command_per_volt": f"{per_volt[1]:g} kN", "force_per_volt": f"{per_volt[1]:g} kN"}
        options["stroke_per_volt"] = f"{per_volt[2]:g} mm"
        if frame.design.part.geometry:
            options["cod_per_volt"] = f"{per_volt[COD_SLOT]:g} mm"
    else:
        tables = analogue_tables(frame, list(daq.OUTPUTS), inputs)
    options |= {
        "interlock": daq.PERMIT,
        "interlock_watchdog": "10 s",
        "running": daq.RUNNING,
        "trigger": daq.TRIGGER,
    }
    options["rate"] = f"{min(max(math.ceil(_SAMPLES_A_CYCLE * top_frequency), 640), 50_000)} Hz"
    if len(inputs) > 8:
        options["terminal"] = "rse"
    if pace != 1:
        options["speed"] = "max" if pace == math.inf else pace
    capacity = [f"{10 * force:g} kN" for force in per_volt[1 : 1 + count]]
    station = {"driver": "nidaq", "address": daq.DEVICE, "capacity": capacity if count > 1 else capacity[0]}
    device = Daq(servo, [per_volt[slot] for slot in frame.controlled], per_volt, inputs, pace, clock)
    return device, station | {"options": options} | tables
