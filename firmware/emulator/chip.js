// One life of the RP2040, from a reset to the next: rp2040js, with stand-ins for what that leaves out.

import { randomBytes, randomInt } from "node:crypto";
import { ConsoleLogger, LogLevel, RP2040 } from "rp2040js";

const [RAM, BOOT_COPY, BOOT_BYTES] = [0x20000000, 0x20041f00, 256];
const [SSI, ROSC, WATCHDOG] = [0x18000, 0x40060, 0x40058];
const [SSI_DR0, ROSC_RANDOMBIT, UART_FR, UART_TX_FULL, UART_FIFO] = [0x60, 0x1c, 0x18, 1 << 5, 32];
const [SPI_CR0, SPI_POLARITY, SPI_PHASE] = [0, 1 << 6, 1 << 7];
const READ_UNIQUE_ID = 0x4b;
/** The answer to that command: five bytes of nothing, then the flash's number. Each process is another board. */
const UNIQUE_ID = [0, 0, 0, 0, 0, ...randomBytes(8)];
const [WFI, BRANCH_BACK] = [0xbf30, 0xe7fd];
const HARD_FAULT = 3;

export class Chip {
  /** `onReset` is called when the watchdog resets the chip. This object is then of no more use. */
  constructor(flash, onReset) {
    this.mcu = new RP2040();
    this.mcu.logger = new ConsoleLogger(LogLevel.Error, true);
    /** Bytes that the UART has still to send. */
    this.toSend = [];
    /** The time that the processor has waited for SPI, and that the clock has still to be moved by. */
    this.stallNanos = 0;
    this.halted = false;
    this.boot(flash);
    this.standInForFlashAndOscillator();
    this.limitUart();
    const watchdog = this.mcu.peripherals[WATCHDOG];
    watchdog.onWatchdogTrigger = () => {
      watchdog.alarm.enable = false;
      onReset();
    };
    this.mcu.onBreak = () => this.fault();
  }

  /** What the ROM does. RAM is not zero at power-on. */
  boot(flash) {
    const { mcu } = this;
    mcu.flash.set(flash);
    mcu.sram.fill(0xa5);
    mcu.sram.set(flash.subarray(0, BOOT_BYTES), BOOT_COPY - RAM);
    mcu.core.SP = mcu.core.PC = BOOT_COPY;
  }

  standInForFlashAndOscillator() {
    const [ssi, rosc] = [this.mcu.peripherals[SSI], this.mcu.peripherals[ROSC]];
    const [read, write] = [ssi.readUint32.bind(ssi), ssi.writeUint32.bind(ssi)];
    let answer = [];
    ssi.writeUint32 = (offset, value) => {
      if (offset === SSI_DR0 && value === READ_UNIQUE_ID) answer = [...UNIQUE_ID];
      write(offset, value);
    };
    ssi.readUint32 = (offset) => (offset === SSI_DR0 ? (answer.shift() ?? 0) : read(offset));
    rosc.readUint32 = (offset) => (offset === ROSC_RANDOMBIT ? randomInt(2) : 0);
  }

  /** The transmitter of rp2040js never fills. */
  limitUart() {
    const [uart] = this.mcu.uart;
    const read = uart.readUint32.bind(uart);
    const isFull = () => this.toSend.length >= UART_FIFO;
    uart.readUint32 = (offset) => read(offset) | (offset === UART_FR && isFull() ? UART_TX_FULL : 0);
    uart.onByte = (byte) => isFull() || this.toSend.push(byte);
  }

  /** `shift(word, format)` gives the word that comes back. rp2040js swaps modes 2 and 3, and takes no time. */
  connectSpi(number, shift) {
    const spi = this.mcu.spi[number];
    spi.onTransmit = (word) => {
      const control = spi.readUint32(SPI_CR0);
      const mode = (control & SPI_POLARITY ? 2 : 0) + (control & SPI_PHASE ? 1 : 0);
      const format = { bits: spi.dataBits, mode, hertz: spi.clockFrequency };
      const answer = spi.enabled ? shift(word, format) : 0;
      // In this mode the port pauses between two words.
      this.stallNanos += ((format.bits + 1.5) * 1e9) / format.hertz;
      spi.completeTransmit(answer);
    };
  }

  /** The main loop goes round for ever, and interrupts are still served. The chip must be asleep. */
  stall() {
    const loop = BOOT_COPY - 0x2000; // below the deepest stack
    this.mcu.writeUint16(loop, WFI);
    this.mcu.writeUint16(loop + 2, BRANCH_BACK);
    this.mcu.core.PC = loop;
  }

  /** The processor meets an instruction that it cannot carry out. */
  fault() {
    this.mcu.core.waiting = false;
    this.mcu.core.exceptionEntry(HARD_FAULT);
  }
}
