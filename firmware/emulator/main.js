// Runs a UF2 file on the emulated board, in step with the simulated frame: main.js FILE [--plain]
//
// sim/pico_board.py is the other end of standard input and output. All numbers are little-endian.
//   in:  u16 ticks, u16 bytes, u8 frame running, u8 fault, u8 read-back wire, u8 new board;
//        f32 volts[ticks][8]; the host's bytes
//   out: u16 bytes, u8 permit, 1 spare, u32 trigger pulses, u32 resets, f32 workload[4];
//        f32 volts[ticks][4]; the bytes for the host

import { Buffer } from "node:buffer";
import { readFileSync, readSync, writeSync } from "node:fs";
import { Board } from "./board.js";
import { Shortcut } from "./shortcut.js";
import { flashImage } from "./uf2.js";

// To import it would open standard input as a stream, and reads would then not wait.
const { process } = globalThis;
const [REQUEST_HEAD, REPLY_HEAD] = [8, 28];

/** In the order of `FAULTS` in sim/pico_board.py, from 1. */
const FAULTS = [
  (board) => board.reset(),
  (board) => (board.chip.halted = true),
  (board) => board.chip.stall(),
  (board) => board.chip.fault(),
  (board) => board.dac.powerOn(),
  (board) => (board.dac.deaf = true),
  (board) => (board.shorted = true),
  (board) => (board.adc.dead = true),
];

function fail(message) {
  writeSync(2, `${message}\n`);
  process.exit(1);
}

function read(count) {
  const bytes = Buffer.allocUnsafe(count);
  for (let at = 0; at < count;) {
    const got = readSync(0, bytes, at, count - at);
    if (!got) process.exit(0); // the simulator has ended
    at += got;
  }
  return bytes;
}

function exchange(board, head) {
  const ticks = head.readUInt16LE(0);
  const body = read(32 * ticks + head.readUInt16LE(2));
  const reply = Buffer.alloc(REPLY_HEAD + 16 * ticks);
  board.setRunning(head[4] === 1);
  board.readsBack = head[6] === 1;
  if (head[5]) {
    board.finishWork();
    FAULTS[head[5] - 1](board);
  }
  for (const byte of body.subarray(32 * ticks)) board.fromHost.push(byte);
  for (let tick = 0; tick < ticks; tick++) {
    for (let input = 0; input < 8; input++) board.inputs[input] = body.readFloatLE(32 * tick + 4 * input);
    board.tick();
    for (let output = 0; output < 4; output++)
      reply.writeFloatLE(board.volts(output), REPLY_HEAD + 16 * tick + 4 * output);
  }
  reply.writeUInt16LE(board.toHost.length, 0);
  reply[2] = board.permit;
  reply.writeUInt32LE(board.pulses, 4);
  reply.writeUInt32LE(board.resets, 8);
  board.workload.figures().forEach((figure, i) => reply.writeFloatLE(figure, 12 + 4 * i));
  const whole = Buffer.concat([reply, Buffer.from(board.toHost.splice(0))]);
  for (let at = 0; at < whole.length;) at += writeSync(1, whole, at);
}

const [file, option] = process.argv.slice(2);
let flash;
try {
  flash = flashImage(readFileSync(file));
} catch (error) {
  fail(`${file}: ${error.message}`);
}
const shortcut = option === "--plain" ? null : new Shortcut();
for (let board = null; ;) {
  const head = read(REQUEST_HEAD);
  if (head[7]) board = new Board(flash, shortcut, fail);
  exchange(board, head);
}
