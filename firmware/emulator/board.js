// The board of docs/how-to/pico.md: the chip, the two converters, the pull resistors and the serial line.

import { GPIOPinState } from "rp2040js";
import { AD5754R } from "./ad5754r.js";
import { AD7606 } from "./ad7606.js";
import { Chip } from "./chip.js";
import { Workload } from "./workload.js";

const PINS = {
  uart: [0, 1],
  dac: [2, 3, 4],
  adc: [10, 12],
  sync: 5,
  clear: 6,
  convst: 11,
  chipSelect: 13,
  busy: 14,
  reset: 15,
  permit: 16,
  running: 17,
  trigger: 18,
  working: 19,
};
const [FUNCTION_SPI, FUNCTION_UART] = [1, 2];
const [BAUD, BYTE_NANOS] = [115200, 1e10 / 115200];
const TICK_NANOS = 200_000;
const READ_BACK_INPUT = 7;

export class Board {
  /** Without a `shortcut`, rp2040js runs every instruction. `complain` is told of each breach of a data sheet. */
  constructor(flash, shortcut, complain) {
    this.shortcut = shortcut;
    /** A wire joins output 0 to input 7. */
    this.readsBack = false;
    this.flash = flash;
    this.inputs = new Float32Array(8);
    this.dac = new AD5754R(complain);
    const voltsAt = (input) =>
      this.readsBack && input === READ_BACK_INPUT ? this.volts(0) : this.inputs[input];
    this.adc = new AD7606(voltsAt, complain);
    /** A fault: output 0 is shorted to ground. */
    this.shorted = false;
    this.running = this.permit = false;
    this.pulses = this.resets = 0;
    this.fromHost = [];
    this.toHost = [];
    this.workload = new Workload();
    this.bornAt = this.byteDue = 0;
    // The frame takes its samples half way between two of the firmware's.
    this.until = TICK_NANOS / 2;
    this.start();
  }

  get nanos() {
    return this.bornAt + this.chip.mcu.clock.nanos + this.chip.stallNanos;
  }

  volts(output) {
    return this.shorted && output === 0 ? 0 : this.dac.volts(output);
  }

  /** Every pin is let go, so the resistors decide: CLR and the interlock fall. */
  reset() {
    this.resets++;
    this.bornAt = Math.ceil(this.nanos / TICK_NANOS) * TICK_NANOS;
    this.permit = false;
    this.dac.setClear(false);
    this.dac.setSync(true, this.bornAt);
    this.adc.setChipSelect(true);
    this.start();
  }

  start() {
    this.resetDue = false;
    const chip = (this.chip = new Chip(this.flash, () => (this.resetDue = true)));
    const { gpio } = chip.mcu;
    this.shortcut?.attach(chip.mcu);
    const on = (pin, act) => gpio[pin].addListener((state) => act(state === GPIOPinState.High));
    on(PINS.sync, (high) => this.dac.setSync(high, this.nanos));
    on(PINS.clear, (high) => this.dac.setClear(high));
    on(PINS.chipSelect, (high) => this.adc.setChipSelect(high));
    on(PINS.reset, (high) => this.adc.setReset(high, this.nanos));
    on(PINS.permit, (high) => (this.permit = high));
    on(PINS.trigger, (high) => (this.pulses += high));
    on(PINS.working, (high) => this.workload.setWorking(high));
    const showBusy = () => gpio[PINS.busy].setInputValue(this.adc.isBusy(this.nanos));
    const converted = chip.mcu.clock.createAlarm(showBusy);
    on(PINS.convst, (high) => {
      this.adc.setConvst(high, this.nanos);
      if (!high || !this.adc.isBusy(this.nanos)) return;
      showBusy();
      converted.schedule(this.adc.busyUntil - this.nanos + chip.stallNanos + 1);
    });
    chip.connectSpi(0, (word, format) =>
      this.has(PINS.dac, FUNCTION_SPI) ? this.dac.shift(word, format) : 0,
    );
    chip.connectSpi(1, (_, format) =>
      this.has(PINS.adc, FUNCTION_SPI) ? this.adc.shift(format, this.nanos) : 0,
    );
    gpio[PINS.running].setInputValue(this.running);
  }

  has(pins, purpose) {
    return pins.every((pin) => this.chip.mcu.gpio[pin].functionSelect === purpose);
  }

  setRunning(high) {
    if (high !== this.running) this.chip.mcu.gpio[PINS.running].setInputValue(high);
    this.running = high;
  }

  /** Go on by one of the frame's samples. */
  tick() {
    this.until += TICK_NANOS;
    while (this.byteDue < this.until) {
      if (this.fromHost.length || this.chip.toSend.length) {
        this.runTo(this.byteDue);
        this.moveBytes();
      }
      this.byteDue += BYTE_NANOS;
    }
    this.runTo(this.until);
  }

  /** One byte each way. A receiver that is full loses it. */
  moveBytes() {
    const [uart] = this.chip.mcu.uart;
    const [incoming, outgoing] = [this.fromHost.shift(), this.chip.toSend.shift()];
    const inStep = Math.abs(uart.baudRate / BAUD - 1) < 0.02 && uart.wordLength === 8;
    if (!uart.enabled || !inStep || !this.has(PINS.uart, FUNCTION_UART)) return;
    if (incoming !== undefined) uart.feedByte(incoming);
    if (outgoing !== undefined) this.toHost.push(outgoing);
  }

  /** Run on until the processor sleeps, but no longer than a millisecond. */
  finishWork() {
    for (let micros = 0; micros < 1000 && !this.chip.mcu.core.waiting; micros++)
      this.runTo(this.nanos + 1000);
  }

  /** A run of instructions by the shortcut, or one by rp2040js, or both. */
  execute() {
    const { chip, workload, shortcut } = this;
    const { core, clock, clkSys } = chip.mcu;
    const outcome = shortcut ? shortcut.run() : 1;
    if (outcome > 1) {
      const spent = ((outcome & 0xffff) >> 1) * (1e9 / clkSys);
      workload.count(outcome >> 16, spent, core.IPSR !== 0);
      clock.tick(spent);
    }
    if (outcome & 1) {
      const spent = core.executeInstruction() * (1e9 / clkSys) + chip.stallNanos;
      chip.stallNanos = 0;
      workload.count(1, spent, core.IPSR !== 0);
      clock.tick(spent);
    }
  }

  runTo(nanos) {
    const { chip, workload } = this;
    const { core, clock } = chip.mcu;
    const end = nanos - this.bornAt;
    while (clock.nanos < end && !this.resetDue) {
      if (core.waiting || chip.halted) {
        workload.sleep(clock.nanos);
        clock.tick(Math.min(clock.nextAlarm ? clock.nanosToNextAlarm : Infinity, end - clock.nanos));
        workload.wake(clock.nanos);
      } else {
        this.execute();
      }
    }
    if (this.resetDue) this.reset();
  }
}
