// The AD5754R DAC as its data sheet (revision G) describes it, with BIN/2sCOMP and LDAC tied to ground.
// A reset of the processor does not reset it.

/** For each code of the range register: the span in volts, and whether it is bipolar. */
const RANGES = [
  [5, false],
  [10, false],
  [10.8, false],
  [10, true],
  [20, true],
  [21.6, true],
];
const [CODE, RANGE, POWER, CONTROL] = [0, 1, 2, 3];
const [REFERENCE_POWERED, CLEAR_SELECT, CLAMP] = [0x10, 2, 4];
const POWER_UP_NANOS = 10_000;
const [MOST_HERTZ, MOST_READ_HERTZ] = [30e6, 12.5e6]; // SDO is valid 40 ns after its edge
const [SYNC_HIGH_NANOS, READ_SYNC_HIGH_NANOS] = [100, 200];

export class AD5754R {
  /** `complain` is told of each breach of the data sheet. */
  constructor(complain) {
    this.complain = complain;
    this.clearing = true; // CLR is pulled down
    this.selected = false;
    /** A fault: it takes no notice of the serial lines. */
    this.deaf = false;
    this.powerOn();
  }

  powerOn() {
    this.codes = [0, 0, 0, 0];
    this.ranges = [0, 0, 0, 0];
    this.power = 0;
    this.control = CLAMP;
    this.shifted = this.bits = this.readBack = 0;
    this.reading = false;
    this.poweredAt = this.roseAt = -Infinity;
  }

  volts(output) {
    if (!((this.power >> output) & 1) || !(this.power & REFERENCE_POWERED)) return 0;
    const [span, bipolar] = RANGES[this.ranges[output]];
    const code = this.codes[output];
    return (span * (bipolar ? (code << 16) >> 16 : code)) / 65536;
  }

  setClear(high) {
    this.clearing = !high;
    if (this.clearing) this.clear();
  }

  clear() {
    this.codes.fill(this.control & CLEAR_SELECT ? 0x8000 : 0);
  }

  setSync(high, nanos) {
    if (high !== this.selected) return;
    this.selected = !high;
    if (high) {
      this.roseAt = nanos;
      if (this.bits >= 24 && !this.deaf) this.obey(this.shifted, nanos);
    } else {
      if (nanos - this.roseAt < (this.reading ? READ_SYNC_HIGH_NANOS : SYNC_HIGH_NANOS))
        this.complain("AD5754R: SYNC was high too briefly");
      this.bits = 0;
    }
  }

  /** Clock one word in, and return what SDO gave meanwhile. */
  shift(word, { bits, mode, hertz }) {
    if (!this.selected || this.deaf) return 0;
    if (mode !== 1 && mode !== 2) this.complain(`AD5754R: SPI mode ${mode} has no data at the falling edge`);
    if (hertz > (this.reading ? MOST_READ_HERTZ : MOST_HERTZ)) this.complain("AD5754R: SCLK is too fast");
    this.shifted = ((this.shifted << bits) | word) & 0xffffff;
    this.bits += bits;
    return this.reading && this.bits <= 24 ? (this.readBack >> (24 - this.bits)) & ((1 << bits) - 1) : 0;
  }

  obey(frame, nanos) {
    const [register, address, data] = [(frame >> 19) & 7, (frame >> 16) & 7, frame & 0xffff];
    const outputs = address === 4 ? [0, 1, 2, 3] : [address];
    this.reading = frame >> 23 === 1;
    if (frame & (1 << 22) || register > CONTROL || (register < POWER && address > 4)) {
      this.complain(`AD5754R: ${frame.toString(16)} is no command`);
    } else if (this.reading) {
      const value = [this.codes[address], this.ranges[address], this.power, this.control][register];
      this.readBack = (frame & 0xff0000) | value;
    } else if (register === CODE) {
      if (nanos - this.poweredAt < POWER_UP_NANOS) this.complain("AD5754R: loaded while it was powering up");
      if (!this.clearing) for (const output of outputs) this.codes[output] = data;
    } else if (register === RANGE) {
      for (const output of outputs) this.ranges[output] = data & 7;
    } else if (register === POWER) {
      if (data & ~this.power) this.poweredAt = nanos;
      this.power = data & 0x1f;
    } else if (address === 1) {
      this.control = data & 0xf;
    } else if (address === 4) {
      this.clear();
    }
  }
}
