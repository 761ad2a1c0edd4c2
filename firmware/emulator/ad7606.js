// The AD7606 ADC as its data sheet (revision C) describes it: serial mode, +-10 V, and no oversampling.

const CONVERSION_NANOS = 4150;
const [RESET_NANOS, CONVST_LOW_NANOS] = [50, 25];
const MOST_HERTZ = 14.5e6; // with VDRIVE from 2.7 to 3.3 V

export class AD7606 {
  /** `voltsAt(input)` gives an input at this moment. `complain` is told of each breach of the data sheet. */
  constructor(voltsAt, complain) {
    this.voltsAt = voltsAt;
    this.complain = complain;
    this.codes = new Int16Array(8);
    this.wasReset = this.selected = false;
    this.resetRoseAt = this.convstFellAt = null;
    this.busyUntil = -Infinity;
    this.next = 0;
    /** A fault: it converts nothing, so its last codes stay. */
    this.dead = false;
  }

  isBusy(nanos) {
    return nanos < this.busyUntil;
  }

  setReset(high, nanos) {
    if (!high && this.resetRoseAt !== null && nanos - this.resetRoseAt >= RESET_NANOS) {
      this.wasReset = true;
      this.codes.fill(0);
      this.busyUntil = -Infinity;
    }
    this.resetRoseAt = high ? nanos : null;
  }

  setConvst(high, nanos) {
    const fellAt = this.convstFellAt;
    this.convstFellAt = high ? null : nanos;
    if (!high || fellAt === null || !this.wasReset || this.dead || this.isBusy(nanos)) return;
    if (nanos - fellAt < CONVST_LOW_NANOS) this.complain("AD7606: CONVST was low too briefly");
    for (let input = 0; input < 8; input++)
      this.codes[input] = Math.min(Math.max(Math.round((this.voltsAt(input) * 32768) / 10), -32768), 32767);
    this.busyUntil = nanos + CONVERSION_NANOS;
    this.next = 0;
  }

  setChipSelect(high) {
    this.selected = !high;
  }

  /** Clock one word out of DOUTA, where the inputs come in rising order. */
  shift({ bits, mode, hertz }, nanos) {
    if (!this.selected) return 0;
    if (mode !== 2 || bits !== 16) this.complain(`AD7606: read in mode ${mode}, with words of ${bits} bits`);
    if (hertz > MOST_HERTZ) this.complain("AD7606: SCLK is too fast");
    if (this.isBusy(nanos)) this.complain("AD7606: read before BUSY fell, which gives the conversion before");
    return this.codes[this.next++ % 8] & 0xffff;
  }
}
