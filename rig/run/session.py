"""Puts a test together from a plan and a station, or from its record, and takes it apart again."""

import platform
import secrets
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from drivers.controller import Controller
from drivers.native.messages import Feature, Identity
from drivers.registry import controller_driver, gauge_driver
from rig.engine.engine import Engine, Setup
from rig.engine.limit_check import resolution_of
from rig.engine.planner import Sampling
from rig.engine.states import State
from rig.plan.programme import Programme
from rig.record.backup import Backups
from rig.record.writer import Standing, Writer, timestamp
from rig.results import export
from rig.results.forecast import forecasting, update_forecast
from rig.run import commands
from rig.run.condition import Condition
from rig.run.conveyor import Conveyor, Tie
from rig.run.gauges import Gauges
from rig.run.runner import Runner
from rig.service.desk import Desk
from rig.service.outlets import check_outlets, open_outlets
from rig.service.server import serving
from rig.station import commissioning
from rig.station.check import check_station, crack_gauge, sampling_of
from rig.station.model import StationFile
from spectra.errors import InputError

_VERSIONS = ("fatigue-rig", "numpy", "numba", "pyserial", "pyvisa", "sqlite-utils")
_MAY_SLEEP = "this computer cannot be kept awake from here: see that its own settings never let it sleep"


class Session:
    """Opening one connects to the instruments and checks them against the plan. It moves nothing."""

    def __init__(self, programme: Programme, file: StationFile) -> None:
        self.programme, self.file, self.desk = programme, file, Desk()
        self._stack = ExitStack()
        station = file.station
        try:
            check_station(programme, file)
            check_outlets(file)
            self._controller: Controller = controller_driver(station.controller.driver).open(
                station.controller.wiring
            )
            self._stack.callback(self._controller.close)
            self.identity: Identity = self._controller.identity
            #: The promises that this station cannot keep.
            self.notes = check_station(programme, file, self.identity)
            self._gauges = []
            for settings in station.gauge:
                self._gauges.append((settings, gauge_driver(settings.driver).open(settings.wiring)))
                self._stack.callback(self._gauges[-1][1].close)
        except BaseException:
            self._stack.close()
            raise
        self.simulated = station.simulated or Feature.SIMULATED in self.identity.features
        self.runner: Runner

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def latched(self) -> str | None:
        """The cause of a trip that the controller still holds from before."""
        cause = self._controller.poll(0, 0).status.cause
        return cause.name.lower() if cause.is_trip else None

    def create(self, record: Path, facts: Mapping[str, Any], attended: bool) -> None:
        """Start a new record."""
        resolution = resolution_of(self.programme)
        condition = Condition(simulated=self.simulated)
        engine = Engine(self.programme, self._setup(resolution))
        known = {
            "test": secrets.randbits(63),
            "resolution": resolution,
            "channels": self.programme.channel_names,
        }
        known |= {"created": timestamp(time.time()), **self._facts(bool(facts.get("simulation"))), **facts}
        summary = {
            "state": condition.state,
            "reason": "",
            "points": 0,
            "cycles": 0,
            "simulated": self.simulated,
        }
        summary["crack_mm"] = self.programme.plan.specimen.crack
        run = {"tie": asdict(Tie()), "condition": asdict(condition)}
        self._attach(
            Writer.create(record, self.programme, known, Standing(summary, engine.dump(), run)), attended
        )
        for note in self.notes:
            self.runner.engine.log("station", note)

    def reopen(self, writer: Writer, attended: bool) -> None:
        """Take up a record, and settle what can be settled with the controller. No load is added."""
        record = writer.record
        facts = self._facts(bool(record.fact("simulation")))
        was, now = record.fact("identity"), facts["identity"]
        for key in ("name", "serial", "channels", "simulated"):
            if was[key] != now[key]:
                cause = f"this is not the test's own controller: its {key} is {now[key]!r}, not {was[key]!r}"
                raise InputError(cause, self.file.source.path)
        sealed, last = writer.is_sealed(), writer.standing().summary.get("time")
        self._attach(writer, attended)
        runner = self.runner
        runner.condition.check_specimen = True
        if not sealed:
            runner.engine.log(
                "interruption",
                "the last process ended without closing the record",
                since=last and timestamp(last),
            )
        runner.engine.entries.facts |= {key: v for key, v in facts.items() if v != record.fact(key)}
        runner.survey()

    def amend(self, difference: str, model: dict[str, Any]) -> None:
        """Record that this session's programme is an amended one, in force from here on."""
        runner = self.runner
        runner.engine.log("amendment", "the plan is amended", difference=difference)
        runner.engine.entries.facts["model"] = model
        runner.condition.expect(model)
        runner.conveyor.commit(programme=self.programme)

    def run(self) -> dict[str, Any]:
        """Serve and run the test, for which someone has said yes. Returns its last snapshot."""
        station, record = self.file.station, self.runner.conveyor.writer.path
        with ExitStack() as stack:
            stack.enter_context(_signals(self.desk))
            if not stack.enter_context(_awake()) and not self.simulated:
                self.runner.engine.log("station", _MAY_SLEEP)
            stack.enter_context(serving(record, self.desk))
            stack.enter_context(open_outlets(self.file, record, self.desk))
            stack.enter_context(forecasting(self.runner.conveyor.writer.record, self.desk))
            if station.backup:
                folder = self.file.source.path.parent / station.backup.folder
                backups = Backups(record, folder, station.backup.every, self.desk.warn)
                backups.start()
                stack.callback(backups.close)
            self.runner.run(commands.obey)
        return self.desk.snapshot

    def _attach(self, writer: Writer, attended: bool) -> None:
        self._stack.callback(writer.close)
        record, standing = writer.record, writer.standing()
        engine = Engine(
            self.programme, self._setup(record.fact("resolution")), standing.engine, writer.blocks()
        )
        condition = Condition(**standing.run["condition"])
        condition.state = State(condition.state)
        condition.expect(record.fact("model"))
        station = self.file.station
        conveyor = Conveyor(
            self._controller, station, writer, engine, Tie(**standing.run["tie"]), record.fact("test")
        )
        gauges = Gauges(self._gauges, crack_gauge(self.programme, station))
        self._stack.callback(gauges.close)
        self.runner = Runner(conveyor, gauges, self.desk, condition, attended, self._sum_up)

    def _sum_up(self) -> None:
        """Bring the forecast and the record's table of rates up to date. The load is off, so there is time."""
        engine, record = self.runner.engine, self.runner.conveyor.writer.record
        update_forecast(record, self.desk)
        if engine.tracker and engine.tracker.length > (self.programme.plan.specimen.crack or 0) + 0.2:
            engine.entries.rates = list(export.rates(record))[1:]

    def _setup(self, resolution: float) -> Setup:
        station = self.file.station
        sampling = sampling_of(self.programme, station, self.identity)
        # With an optical or no source the COD is not known to be wired, so it is left alone.
        captures = sampling == Sampling.CAPTURE or (
            sampling != Sampling.NONE
            and Feature.CAPTURE in self.identity.features
            and bool(self.programme.plan.specimen.gauge)
        )
        return Setup(
            np.array(station.controller.capacity),
            resolution,
            sampling,
            captures,
            Feature.PEAKS in self.identity.features,
        )

    def _facts(self, own_rig: bool) -> dict[str, Any]:
        from importlib.metadata import version

        identity = self.identity
        return {
            "station": self.file.station.for_record(),
            # A simulated rig's own file is gone when its process is.
            "station_file": None if own_rig else str(self.file.source.path.resolve()),
            "commissioning": commissioning.saved(self.file),
            "identity": {
                **{key: getattr(identity, key) for key in ("name", "serial", "channels")},
                "features": [feature.name for feature in identity.features],
                "simulated": self.simulated,
                "gauges": {settings.name: gauge.identity for settings, gauge in self._gauges},
            },
            "versions": {"python": platform.python_version(), **{name: version(name) for name in _VERSIONS}},
        }


@contextmanager
def _awake() -> Iterator[bool]:
    """Keep the computer from sleeping. False if its system offers no way."""
    from wakepy import keep

    with keep.running(on_fail="pass") as mode:
        yield bool(mode.active)


@contextmanager
def _signals(desk: Desk) -> Iterator[None]:
    """Ctrl-C and a termination only set a flag, so that they cannot tear a commit or a request."""

    def interrupt(*_: object) -> None:
        desk.interrupted = True

    before = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):
            with suppress(AttributeError):  # each system lacks one of them
                number = getattr(signal, name)
                before[number] = signal.signal(number, signal.SIG_IGN if name == "SIGHUP" else interrupt)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
