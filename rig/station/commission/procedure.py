"""The order of commissioning: open and identify, walk through the checks, unload, and save."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InstrumentError, RefusedError
from drivers.gauge import Gauge
from drivers.messages import Feature, Mode
from drivers.native.host import NativeController
from drivers.registry import controller_driver, gauge_driver
from rig.engine.entries import timestamp
from rig.engine.load_check import LoadRefusedError
from rig.plan.extremes import full_range, planned_extremes
from rig.plan.programme import Programme
from rig.station import commissioning
from rig.station.commission import mounting
from rig.station.commission.bench import USUAL_REACH, Bench, Check, DeclinedError
from rig.station.commission.conformance import Conformance
from rig.station.commission.protections import check_protections
from rig.station.commission.signals import Expectation, check_signals, check_standing_gauges
from rig.station.commission.sweep import measure_response, plot_responses
from rig.station.model import Station, StationFile
from rig.station.response import Response
from spectra.errors import InputError
from spectra.fracture.compliance import compliance_at

_USUAL_SHARE, _MOST_SHARE = 0.01, 0.2  # of the capacity
_PLAN_SHARE = 0.2  # of a plan's highest force


@dataclass(frozen=True)
class Wishes:
    """With no `jog`, `tare` or `conformance`, the whole station is proved."""

    load: float | None = None
    programme: Programme | None = None  # whose specimen is mounted
    jog: tuple[float, ...] = ()
    actuator: int = 0
    travel: float = 2.0
    tare: tuple[str, ...] = ()
    conformance: bool = False
    acknowledge: bool = False


@dataclass
class Outcome:
    checks: list[Check] = field(default_factory=list)
    simulated: bool = False
    saved: Path | None = None
    responses: list[Response | None] = field(default_factory=list)  # of each actuator
    plot: Path | None = None

    @property
    def ok(self) -> bool:
        return all(check.ok is not False for check in self.checks)


def commission(
    file: StationFile,
    wishes: Wishes,
    agrees: Callable[[str], bool],
    tell: Callable[[Check], None],
    display: Callable[[], float | None] | None = None,
) -> Outcome:
    """`agrees` is asked before each move, `tell` hears of each check, and `display` reads the frame's own."""
    station, outcome, load = file.station, Outcome(), _load(file, wishes)
    whole = not (wishes.jog or wishes.tare or wishes.conformance)

    def note(check: Check) -> None:
        outcome.checks.append(check)
        tell(check)

    with ExitStack() as stack:
        wiring = station.wiring
        controller = controller_driver(station.controller.driver).open(wiring)
        stack.callback(controller.close)
        identity, gauges = controller.identity, dict[str, Gauge]()
        outcome.simulated = station.simulated or Feature.SIMULATED in identity.features
        identities = {"controller": f"{identity.name}, {identity.serial}"}
        note(Check("controller", True, identities["controller"]))
        if identity.channels != len(wiring.capacity):
            cause = f"the controller has {identity.channels} actuator(s), and needs a capacity for each"
            raise file.source.error(("controller", "capacity"), cause)
        if identity.modes != tuple(actuator.mode for actuator in station.actuators):
            cause = (
                f"the controller is in {', '.join(identity.modes)} control: give each [[actuator]] its 'mode'"
            )
            raise file.source.error(("controller",), cause)
        for gauge in (gauge for gauge in station.gauge if whole or gauge.name in wishes.tare):
            try:
                gauges[gauge.name] = stack.enter_context(
                    closing(gauge_driver(gauge.driver).open(gauge.wiring))
                )
            except InstrumentError as error:
                if not whole:
                    raise
                note(Check(f"gauge {gauge.name}", False, f"dead: {error}"))
            else:
                identities[f"gauge {gauge.name}"] = gauges[gauge.name].identity
                note(Check(f"link to gauge {gauge.name}", True, gauges[gauge.name].identity))
        bench = Bench(station, controller, gauges, load, agrees, _reach(wishes, identity.modes))
        try:
            for name in dict.fromkeys(wishes.tare):
                note(mounting.tare(bench, file, name))
                outcome.saved = commissioning.path_of(file.source.path)
            if whole or wishes.jog or wishes.conformance:
                _make_ready(bench, wishes)
            if whole or wishes.conformance:
                bench.find_levels()
            for force in wishes.jog:
                if outcome.ok:
                    note(mounting.jog(bench, force, wishes.actuator, wishes.travel))
            if wishes.conformance:
                assert isinstance(controller, NativeController)
                for check in Conformance(bench, controller).run():
                    note(check)
            for check in (
                _prove(bench, _expectation(station, wishes, display), outcome.responses) if whole else ()
            ):
                note(check)
        except (DeclinedError, KeyboardInterrupt):
            if not bench.moved:
                raise InputError("nothing has moved: answer yes, or give --yes") from None
            whole = whole and not outcome.ok  # with no fault found, an earlier result still stands
            note(Check("commissioning", False, "it was broken off, and the load is taken off"))
        except (InstrumentError, LoadRefusedError) as error:
            if not bench.moved:
                raise InstrumentError(str(error)) from None
            note(Check("controller", False, str(error)))
        finally:
            try:
                bench.leave(unload=not (wishes.jog and outcome.ok))
            except InstrumentError as error:
                note(Check("unloading", False, f"the load may still be on: {error}"))
    if whole:
        outcome.saved = commissioning.update(file.source.path, **_result(station, outcome, identities, load))
    if any(outcome.responses):
        outcome.plot = file.source.path.with_name(f"{file.source.path.stem}.response.png")
        plot_responses(
            outcome.responses, [a.name for a in station.actuators], outcome.simulated, outcome.plot
        )
    return outcome


def _load(file: StationFile, wishes: Wishes) -> float:
    """The most that will be applied. Whatever can be refused without connecting is refused here."""
    station = file.station
    capacity = min(station.controller.capacity)
    usual = _USUAL_SHARE * capacity
    if wishes.programme and wishes.programme.in_force.all():
        usual = min(usual, _PLAN_SHARE * float(np.abs(planned_extremes(wishes.programme)).max())) or usual
    load = wishes.load if wishes.load is not None else station.commission.load or usual
    if not 0 < load <= _MOST_SHARE * capacity:
        most = f"{_MOST_SHARE * capacity:g} kN, a fifth of the capacity"
        raise InputError(f"commissioning is done at a low load: above 0 and at most {most}; not {load:g} kN")
    if wishes.programme and load > (limit := float(wishes.programme.force_high.min())) > 0:
        raise InputError(
            f"a load of {load:g} kN is beyond the plan's limit of {limit:g} kN: give a lower --load"
        )
    if any(abs(force) > load for force in wishes.jog):
        raise InputError(f"a jog stays within the low limit of {load:g} kN, which --load sets")
    if not 0 <= wishes.actuator < len(station.controller.capacity):
        raise InputError(f"--actuator is from 1 to {len(station.controller.capacity)}")
    if wishes.travel <= 0:
        raise InputError("--travel must be more than zero")
    if wishes.conformance and (station.controller.driver != "native" or wishes.jog):
        raise InputError("--conformance is for a controller with the native driver, and goes without --jog")
    return load


def _reach(wishes: Wishes, modes: tuple[str, ...]) -> tuple[float, ...]:
    """Outside force control, how far each actuator may go in search of the load."""
    if wishes.programme and wishes.programme.modes == modes:
        return tuple(np.where(wishes.programme.in_force, 0.0, full_range(wishes.programme) / 2).tolist())
    return tuple(wishes.travel if mode == "displacement" else USUAL_REACH[mode] for mode in modes)


def _make_ready(bench: Bench, wishes: Wishes) -> None:
    status = bench.status()
    if status.mode != Mode.IDLE:
        raise InputError(f"the controller is {status.mode.name.lower()}: resume its test and stop it first")
    held = float(np.abs(np.where(bench.in_force, status.level, status.force)).max())
    if held > (bench.load if wishes.jog else 0.1 * bench.load):
        raise InputError(
            f"the controller holds {held:.4g} kN, perhaps of a parked test. "
            'To take that off, give --jog "0 kN" with a --load above it'
        )
    if status.cause.is_trip or status.interlock:
        if not wishes.acknowledge:
            cause = status.cause.name.lower() if status.cause else "interlock"
            raise InputError(f"the controller has tripped ({cause}). Look into it, then give --acknowledge")
        bench.controller.reset()
    if not bench.status().frame_running:
        bench.ask("The frame is not running. Start it now; is it running?")
        bench.look()
    if not bench.status().frame_running:
        raise RefusedError("the frame is not running: start it, or look at its frame-running line")
    bench.controller.configure(bench.limits())


def _expectation(station: Station, wishes: Wishes, display: Callable[[], float | None] | None) -> Expectation:
    programme, given = wishes.programme, station.commission
    if programme and programme.geometry and programme.material:
        specimen, material = programme.plan.specimen, programme.material
        assert specimen.cod_gauge and specimen.crack
        elastic = (np.array(specimen.crack), material.modulus, material.poisson)
        compliance = float(compliance_at(programme.geometry, specimen.cod_gauge, *elastic))
        return Expectation(abs(compliance), specimen.cod_gauge.position == "back face", display)
    return Expectation(given.cod / given.load if given.cod and given.load else None, False, display)


def _prove(bench: Bench, expect: Expectation, responses: list[Response | None]) -> Iterator[Check]:
    yield from check_standing_gauges(bench)
    for channel in range(len(bench.zero)):
        trusted = True
        for check in check_signals(bench, channel, expect):
            steers = "force" in check.name or check.name.startswith("scale of")
            trusted &= (
                check.ok is not False
                or not steers
                or check.name.startswith("signal")
                or "gauge" in check.name
            )
            yield check
        bench.leave()
        if not trusted:
            yield Check("limits, watchdog and interlock", None, "not tried, as the force cannot be trusted")
            return
    for channel in range(len(bench.zero)):
        response, check = measure_response(bench, channel)
        responses.append(response)
        yield check
    yield from check_protections(bench, attended=expect.display is not None)


def _result(station: Station, outcome: Outcome, identities: dict[str, str], load: float) -> dict[str, Any]:
    calibration = {
        name: {"calibrated": str(instrument.calibrated or "") or None, "due": str(due)}
        for name, instrument in commissioning.instruments(station).items()
        if (due := commissioning.due(instrument))
    }
    return {
        "time": timestamp(time.time()),
        "ok": outcome.ok,
        "simulated": outcome.simulated,
        "fingerprint": commissioning.fingerprint(station),
        "load_kN": load,
        "instruments": identities,
        "calibration": calibration,
        "response": [response and response.dump() for response in outcome.responses],
        "checks": [check._asdict() for check in outcome.checks],
    }
