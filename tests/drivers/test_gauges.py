"""Each gauge's driver against its emulator, or against a scripted instrument."""

import itertools
import math
import struct
from contextlib import closing, suppress

import pytest
from instruments import LINKS, far_end, serving

from drivers.errors import BadReadingError, InstrumentError, LinkError
from drivers.registry import Wiring, gauge_driver
from rigs import wait_until
from sim.gauges.plain import Digimatic
from sim.gauges.scpi import CurrentSource, Meter, Nanovoltmeter


def gauge(driver, address, **options):
    return closing(gauge_driver(driver).open(Wiring(address, options=options)))


def test_a_meter_averages_its_samples_and_knows_its_range():
    volts = iter([1.0, 2.0, 3.0, 1.0, -12.5, 1.0])
    with (
        serving(Meter(lambda: next(volts), math.inf)) as emulated,
        gauge("scpi", emulated.lines.socket, range=10.0, samples=3) as meter,
    ):
        assert (meter.identity, meter.read()) == ("SIMULATED,34401A,0,1", 2.0)
        with pytest.raises(BadReadingError, match="overloaded"):
            meter.read()


def test_a_meter_that_was_switched_off_and_on_is_set_up_again():
    volts = itertools.cycle([1.0, 3.0])
    with (
        serving(Meter(lambda: next(volts), math.inf)) as emulated,
        gauge("scpi", emulated.lines.socket, samples=2) as meter,
    ):
        emulated.settings, emulated._remote = dict(emulated._defaults), False
        meter._meter.timeout = 0.1
        with pytest.raises(LinkError):  # in local mode it does not measure
            meter.read()

        def reading():
            with suppress(InstrumentError):
                return meter.read()

        assert wait_until(reading) == 2.0


@pytest.mark.parametrize("gives_length", [True, False])
def test_a_binary_reading_may_hold_the_terminator(gives_length):
    (volts,) = struct.unpack(">d", b"\x3f\xf0\n\r\n\n\n\n")
    with (
        serving(Meter(lambda: volts, math.inf, binary=True)) as emulated,
        gauge("scpi", emulated.lines.socket, binary=True, samples=2) as meter,
    ):
        emulated.gives_length = gives_length
        assert [meter.read(), meter.read()] == [volts, volts]


def test_the_time_of_a_reading_is_that_of_the_meters_next_step_up():
    with (
        serving(Meter(lambda: 1.0, math.inf)) as emulated,
        gauge("scpi", emulated.lines.socket, nplc=2) as meter,
    ):
        assert (meter.read(), emulated.settings["VOLT:NPLC"]) == (1.0, "10")
        assert meter.delay > 2 * 10 / 50


def test_a_setting_that_the_meter_lacks_is_an_error():
    with (
        serving(Meter(lambda: 0.0, math.inf)) as emulated,
        pytest.raises(InstrumentError, match=r"FORM:DATA.*-113"),
    ):
        gauge("scpi", emulated.lines.socket, binary=True)


def test_a_meter_at_9600_baud_declares_some_fifty_readings_a_second():
    rate, delay = gauge_driver("scpi").declare(Wiring("COM3", options={"nplc": 0.02}))
    assert 45 < rate < 55
    assert gauge_driver("scpi").declare(Wiring("COM3", options={"nplc": 10}))[1] > delay + 0.39


def test_potential_drop_cancels_thermal_voltage_its_drift_and_the_current():
    source, count, ohms = CurrentSource(math.inf), itertools.count(), {1: 3e-5, 2: 2e-5}
    meter = Nanovoltmeter(
        lambda ch: 0.9 * source.amperes * ohms[ch] + 1e-4 * ch + 1e-5 * next(count), math.inf
    )
    with serving(meter, source):
        with gauge("keithley", meter.lines.socket, source=source.lines.visa, amperes=10, settle=0.0) as drop:
            assert drop.read() == pytest.approx(1.5, rel=1e-6)
            source.settings["OUTP"] = "OFF"
            with pytest.raises(BadReadingError, match="does not follow"):
                drop.read()
            assert drop.read() == pytest.approx(1.5, rel=1e-6)
        assert source.amperes == 0


def test_mitutoyo_on_request():
    with serving(Digimatic(lambda: -20.1234, math.inf)) as emulated:
        with gauge("mitutoyo", emulated.lines.socket, request=True) as tool:
            assert tool.read() == -20.123
        with (
            gauge("mitutoyo", emulated.lines.socket, request=True, channel=2) as tool,
            pytest.raises(BadReadingError, match="error 1"),
        ):
            tool.read()


@pytest.mark.parametrize("kind", LINKS)
def test_mitutoyo_by_its_button(kind):
    with far_end(kind, lambda _: []) as far, gauge("mitutoyo", far.address) as tool:
        far.connected.wait()
        far.send(b"02A+0001.000\r01A+002")
        assert [tool.read(), tool.read()] == [None, None]
        far.send(b"4.123\r01A+024.123\r")
        assert wait_until(tool.read) == 24.123
        with pytest.raises(BadReadingError, match="no Mitutoyo record"):  # a digit was lost
            wait_until(tool.read)


@pytest.mark.parametrize(
    ("options", "reply", "value"),
    [
        ({}, b"+2.5E-1\r\n", 0.25),
        ({"decimal": ","}, b"21,5\n", 21.5),
        ({"pattern": r"RH=(\S+) %", "reply_end": "\x03", "decimal": ","}, b"T=20 RH=45,5 %\x03", 45.5),
        ({}, b"ERR 12\n", "does not fit"),
        ({}, b"21,5\n", "does not fit"),
        ({"overload": 9999}, b"-9999\n", "overloaded"),
    ],
)
def test_any_ascii_instrument(options, reply, value):
    with far_end("socket", lambda line: [reply] * (line == "M")) as far:
        with gauge("ascii", far.address, query="M", setup=["UNIT C"], **options) as sensor:
            if isinstance(value, str):
                with pytest.raises(BadReadingError, match=value):
                    sensor.read()
            else:
                assert sensor.read() == value
        assert far.heard[0] == "UNIT C"


def test_the_reply_to_a_setup_command_is_not_taken_for_the_identity():
    replies = {"UNIT C": [0.05, b"OK\n"], "ID": [b"HMT330\n"], "M": [b"21.5\n"]}
    options = {"setup": ["UNIT C"], "identify": "ID", "delay": 20.0, "timeout": 30.0}
    with far_end("socket", replies.get) as far, gauge("ascii", far.address, query="M", **options) as sensor:
        assert (sensor.identity, sensor.read()) == ("HMT330", 21.5)


def test_a_meter_that_measures_resistance_does_not_pass_volts_off_as_ohms():
    state = {"function": "VOLT"}

    def answer(line):
        if line.startswith("FUNC "):
            state["function"] = line.split('"')[1]
        replies = {"*IDN?": "a meter", "SYST:ERR?": "+0", "FUNC?": f'"{state["function"]}"'}
        replies["READ?"] = "120.5" if state["function"] == "FRES" else "0.0001"
        return [f"{replies[line]}\n".encode()] if line in replies else []

    with far_end("visa", answer) as far, gauge("scpi", far.address, function="FRES") as meter:
        assert meter.read() == 120.5
        state["function"] = "VOLT"  # as after a cut of its power
        with pytest.raises(BadReadingError, match="has it been reset"):
            meter.read()
        assert meter.read() == 120.5


def test_a_stream_is_never_read_from_the_middle_of_a_line():
    stream = itertools.chain([b"8.25\n"], itertools.cycle([b"4", 0.003, b"8.25\n"]))
    with (
        far_end("socket", lambda _: stream) as far,
        gauge("ascii", far.address, streams=True, setup=["GO"]) as sensor,
    ):
        assert {sensor.read() for _ in range(10)} == {48.25}
