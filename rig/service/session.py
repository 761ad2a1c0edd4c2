"""Puts a test together from a plan and a station, or from its record, and takes it apart again."""

import math
import platform
import secrets
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

from drivers.clock import REAL_TIME, Clock
from drivers.controller import Controller
from drivers.gauge import Gauge
from drivers.messages import Feature
from drivers.registry import controller_driver, gauge_driver
from rig.engine.engine import Engine
from rig.engine.entries import Entries, timestamp
from rig.engine.setup import Setup, loop_slots
from rig.plan.amending import without_outdated_frequency
from rig.plan.cursor import Cursor
from rig.plan.programme import Programme
from rig.plan.resolution import resolution_of
from rig.record.layout import Layout
from rig.record.writer import Writer
from rig.results import export
from rig.results.forecast import update_forecast
from rig.run.board import StatusBoard
from rig.run.gauges import Gauges
from rig.run.loop import Loop, Surroundings
from rig.run.ports import Checkpoint
from rig.run.run_state import RunState
from rig.run.states import State
from rig.run.sync import ControllerSync
from rig.service.outlets import check_outlets
from rig.station import commissioning
from rig.station.check import check_station, crack_gauge
from rig.station.memory import TestMemory, marks_of, unfinished_tests
from rig.station.model import Station, StationFile
from rig.station.setup import settings_of, setup_of
from spectra.errors import InputError

_VERSIONS = ("fatigue-rig", "numpy", "numba", "pyserial", "pyvisa", "sqlite-utils")


class Instruments(NamedTuple):
    """A station's, opened. The gauges are in the order of its file."""

    controller: Controller
    gauges: list[Gauge]
    clock: Clock = REAL_TIME
    poll: float = 0.02  # s between two looks at the controller


def open_instruments(station: Station, stack: ExitStack) -> Instruments:
    controller = stack.enter_context(
        closing(controller_driver(station.controller.driver).open(station.wiring))
    )
    gauges = [
        stack.enter_context(closing(gauge_driver(gauge.driver).open(gauge.wiring))) for gauge in station.gauge
    ]
    return Instruments(controller, gauges)


class Session:
    """Opening one connects to the instruments and checks them against the plan. It moves nothing."""

    def __init__(
        self,
        programme: Programme,
        file: StationFile,
        own_rig: bool = False,
        connect: Callable[[Station, ExitStack], Instruments] = open_instruments,
    ) -> None:
        """With `own_rig`, the station is a simulator that lives only as long as this process."""
        self.programme, self.file, self.board, self._own_rig = programme, file, StatusBoard(), own_rig
        check_station(programme, file)
        check_outlets(file)
        with ExitStack() as stack:
            self._instruments = connect(file.station, stack)
            self.identity = self._instruments.controller.identity
            #: The promises that this station cannot keep.
            self.notes = check_station(programme, file, self.identity)
            self._stack = stack.pop_all()
        self.simulated = file.station.simulated or Feature.SIMULATED in self.identity.features
        self._marks = marks_of(file.station.controller.address, self.identity)
        self._memory: TestMemory | None = None
        self.loop: Loop
        self.writer: Writer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def latched(self) -> str | None:
        """The cause of a trip that the controller still holds from before."""
        cause = self._instruments.controller.poll(0, 0).status.cause
        return cause.name.lower() if cause.is_trip else None

    def unfinished(self) -> str | None:
        """Why a new test is not to start: on a specimen that has had loads, it would repeat them."""
        for memory in self._unfinished():
            specimen, record = self.programme.plan.specimen.id, memory.about["record"]
            return (
                f"specimen {specimen} has an unfinished test on this station: go on with `rig resume {record}`. "
                "For a new specimen, give it its own id in the plan. To load this one from the start again, "
                "give --start-again"
            )
        return None

    def create(self, record: Path, facts: Mapping[str, Any], attended: bool) -> None:
        """Start a new record."""
        programme, test, run = self.programme, secrets.randbits(63), RunState(simulated=self.simulated)
        setup = setup_of(programme, self.file, self.identity, resolution_of(programme))
        layout = Layout(
            setup.resolution, setup.signals, setup.controlled, loop_slots(programme, setup.controlled)
        )
        created = timestamp(self._instruments.clock.utc())
        known = {
            "test": test,
            **layout.facts(programme.channel_names),
            "created": created,
            **self._facts(),
            **facts,
        }
        summary = {"state": run.state, "reason": "", "points": 0, "cycles": 0, "simulated": self.simulated}
        summary["crack_mm"] = programme.plan.specimen.crack
        state = {"tie": ControllerSync(test).dump(), "condition": vars(run)}
        checkpoint = Checkpoint(summary, Engine(programme, setup, Entries()).dump(), state)
        writer = Writer.create(record, programme, known, checkpoint, durable=not self._own_rig)
        replaced = self._unfinished()
        self._attach(writer, setup, attended)
        for memory in replaced:
            memory.note_replacement(record)
            self.loop.engine.log(
                "warning", f"this specimen had loads before, in the test {memory.about['record']}"
            )
        for note in self.notes:
            self.loop.engine.log("station", note)

    def reopen(self, writer: Writer, attended: bool) -> None:
        """Take up a record, and settle what can be settled with the controller. No load is added."""
        record, facts, checkpoint = writer.record, self._facts(), writer.checkpoint()
        was, now = record.fact("identity"), facts["identity"]
        for key in ("name", "serial", "channels", "simulated"):
            if was[key] != now[key]:
                cause = f"this is not the test's own controller: its {key} is {now[key]!r}, not {was[key]!r}"
                raise InputError(cause, self.file.source.path)
        setup, kept = (
            setup_of(self.programme, self.file, self.identity, record.layout.resolution),
            record.layout.signals,
        )
        if record.fact("layout") and setup.signals != kept:
            names = ", ".join(signal.name for signal in kept if signal.wired)
            raise InputError(
                f"its signals are not those that the test began with: {names}", self.file.source.path
            )
        if not self._own_rig:
            TestMemory(record.fact("test")).refuse_old_copy(
                record.path, checkpoint.run["tie"].get("progress", 0)
            )
        sealed, last = writer.is_sealed(), checkpoint.summary.get("time")
        self._attach(writer, replace(setup, signals=setup.signals[: len(kept)]), attended)
        if not sealed:
            message = "the last process ended without closing the record"
            self.loop.engine.log("interruption", message, since=last and timestamp(last))
        self.loop.entries.facts |= {key: value for key, value in facts.items() if value != record.fact(key)}
        self.loop.survey()

    def close_record(self) -> dict[str, Any]:
        """Seal the record, and return the test's last snapshot."""
        self.loop.close(self._sum_up)
        run = self.loop.run_state
        is_over = run.state == State.FINISHED or run.outcome == "failed"
        if self._memory and is_over and self.board.snapshot["sealed"]:
            self._memory.note_end()
        return self.board.snapshot

    def _unfinished(self) -> list[TestMemory]:
        specimen = self.programme.plan.specimen.id.strip().casefold()
        tests = () if self._own_rig else unfinished_tests(self._marks)
        return [memory for memory in tests if memory.about["specimen"].strip().casefold() == specimen]

    def _attach(self, writer: Writer, setup: Setup, attended: bool) -> None:
        self.writer = self._stack.enter_context(closing(writer))
        programme, station, (controller, opened, clock, poll) = (
            self.programme,
            self.file.station,
            self._instruments,
        )
        record, checkpoint, test = writer.record, writer.checkpoint(), writer.record.fact("test")
        if not self._own_rig:
            self._memory = TestMemory(test)
            self._memory.note_test(self._marks, programme.plan.specimen.id, record.path)
        sent = writer.blocks()
        if checkpoint.summary["points"] or sent:
            was = record.programme
            cursor = without_outdated_frequency(Cursor.restore(checkpoint.engine["cursor"]), was, programme)
            checkpoint.engine["cursor"] = cursor.dump()
            sent = [
                block._replace(cursor=without_outdated_frequency(block.cursor, was, programme))
                for block in sent
            ]
        gauges = Gauges(list(zip(station.gauge, opened, strict=True)), crack_gauge(programme, station), clock)
        rehearsal = self._own_rig and self.identity.pace == math.inf
        settings = replace(settings_of(programme, self.file, self.identity), poll=poll, rehearsal=rehearsal)
        around = Surroundings(clock, controller, gauges, writer, self._memory, self.board, settings, attended)
        checkpoint.run["condition"]["expected_cycles"] = RunState.cycles_of(record.fact("model"))
        self.loop = Loop(programme, setup, test, checkpoint, sent, around)

    def _sum_up(self) -> None:
        """Bring the forecast and the record's table of rates up to date. The load is off, so there is time."""
        record, crack = self.writer.record, self.loop.engine.crack
        update_forecast(record, self.board)
        if crack and crack > (self.programme.plan.specimen.crack or 0) + 0.2:
            self.loop.entries.rates = list(export.rates(record))[1:]

    def _facts(self) -> dict[str, Any]:
        identity, station = self.identity, self.file.station
        gauges = zip(station.gauge, self._instruments.gauges, strict=True)
        return {
            "station": station.for_record(),
            # A simulated rig's own file is gone when its process is.
            "station_file": None if self._own_rig else str(self.file.source.path.resolve()),
            "commissioning": commissioning.saved(self.file),
            "identity": {
                **{key: getattr(identity, key) for key in ("name", "serial", "channels")},
                "features": [feature.name for feature in identity.features],
                "simulated": self.simulated,
                "gauges": {settings.name: gauge.identity for settings, gauge in gauges},
            },
            "versions": _versions(),
        }


@cache
def _versions() -> dict[str, str]:
    from importlib.metadata import version

    return {"python": platform.python_version(), **{name: version(name) for name in _VERSIONS}}
