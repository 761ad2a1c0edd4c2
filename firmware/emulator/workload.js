// How hard the processor works. A tick is the timer's interrupt, and the core's work on that sample.

class Stretches {
  constructor() {
    this.instructions = this.nanos = this.mostInstructions = this.mostNanos = 0;
  }

  end() {
    if (this.instructions > this.mostInstructions) this.mostInstructions = this.instructions;
    if (this.nanos > this.mostNanos) this.mostNanos = this.nanos;
    this.instructions = this.nanos = 0;
  }
}

export class Workload {
  constructor() {
    this.working = this.ticking = false;
    this.interrupt = new Stretches();
    this.core = new Stretches();
    this.wokeAt = this.longestAwake = this.busyNanos = 0;
  }

  setWorking(high) {
    this.working = high;
    this.core.end();
  }

  /** Some instructions took `nanos`, with any wait for SPI. */
  count(instructions, nanos, inInterrupt) {
    this.busyNanos += nanos;
    if (!inInterrupt && this.interrupt.instructions) this.interrupt.end();
    if (!inInterrupt && !this.working) return;
    const stretch = inInterrupt ? this.interrupt : this.core;
    stretch.instructions += instructions;
    stretch.nanos += nanos;
  }

  /** The time from a reset to the first sleep is not counted. */
  sleep(nanos) {
    if (this.ticking && nanos - this.wokeAt > this.longestAwake) this.longestAwake = nanos - this.wokeAt;
    this.ticking = true;
  }

  wake(nanos) {
    this.wokeAt = nanos;
  }

  /** The worst interrupt and the worst work on a sample are added, as if they had met. */
  figures() {
    const { interrupt, core } = this;
    return [
      interrupt.mostInstructions + core.mostInstructions,
      (interrupt.mostNanos + core.mostNanos) / 1000,
      this.longestAwake / 1000,
      this.busyNanos / 1e9,
    ];
  }
}
