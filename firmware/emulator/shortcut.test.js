// Seeded programs of random instructions, once through the shortcut and once through rp2040js alone.

import assert from "node:assert/strict";
import test from "node:test";
import { RP2040 } from "rp2040js";
import { Shortcut } from "./shortcut.js";

const [RAM, CODE, DATA, BYTES] = [0x20000000, 0x20002000, 0x20008000, 0xa000];
const EDGES = [0, 1, 2, 4, 31, 32, 0x7fffffff, 0x80000000, 0xffffffff, 0xfffffffe];

let seed = 1;
function random(below = 2 ** 32) {
  seed ^= seed << 13;
  seed ^= seed >>> 17;
  seed ^= seed << 5;
  return (seed >>> 0) % below;
}

const value = () => [random(), EDGES[random(EDGES.length)], DATA + 4 * random(64), 4 * random(8)][random(4)];

function instruction() {
  if (random(40) === 0) return [0xf000, 0xf800 + random(32)]; // a call
  return random(4) ? [random(0xe000)] : [0x4000 + random(0x800)]; // arithmetic is a small part of all codes
}

test("the shortcut does what rp2040js does", () => {
  const [quick, plain] = [new RP2040(), new RP2040()];
  const shortcut = new Shortcut(1);
  shortcut.attach(quick);
  for (let at = DATA - 1024; at < RAM + BYTES; at += 4) quick.writeUint32(at, value());
  let compared = 0;
  for (let round = 0; round < 6000; round++) {
    const program = Array.from({ length: 64 }, instruction).flat();
    program.forEach((code, i) => quick.writeUint16(CODE + 2 * i, code));
    for (let i = 0; i < 15; i++) quick.core.registers[i] = value();
    quick.core.SP = DATA;
    quick.core.PC = CODE;
    plain.core.APSR = quick.core.APSR = random();
    plain.core.registers.set(quick.core.registers);
    plain.sram.set(quick.sram.subarray(0, BYTES));
    shortcut.runs[(CODE - RAM) / 2] = null;

    const outcome = shortcut.run();
    let cycles = 0;
    for (let i = 0; i < outcome >> 16; i++) cycles += plain.core.executeInstruction();
    const what = program.slice(0, (outcome >> 16) + 1).map((code) => code.toString(16));
    assert.deepEqual(quick.core.registers, plain.core.registers, `registers after ${what}`);
    assert.equal(quick.core.APSR, plain.core.APSR, `flags after ${what}`);
    assert.equal((outcome & 0xffff) >> 1, cycles, `cycles of ${what}`);
    assert.deepEqual(quick.sram.subarray(0, BYTES), plain.sram.subarray(0, BYTES), `RAM after ${what}`);
    compared += outcome >> 16;
  }
  assert.ok(compared > 12000, `only ${compared} instructions were compared`);
});
