// Makes rp2040js fast enough for real time, which the host's time-outs need.
//
// rp2040js decodes every instruction each time it meets it. Here a run of instructions that touch only registers
// and RAM becomes one JavaScript function. All else is left to rp2040js: every peripheral, every exception, and
// the rarer instructions. shortcut.test.js holds the two to the same results and the same count of cycles.

const [RAM, RAM_BYTES] = [0x20000000, 264 * 1024];
const LONGEST = 48; // instructions in a run, and so about how late an interrupt may be taken
const HOT = 8; // visits, before a run is worth translating
const [SP, LR, PC] = [13, 14, 15];
const CONDITIONS = ["Z", "C", "N", "V", "C && !Z", "N === V", "N === V && !Z"];
/** By bits 9 to 11 of a load or store with a register offset: the view of RAM, and whether it stores. */
const ACCESSES = [
  ["i32", true],
  ["u16", true],
  ["u8", true],
  ["i8", false],
  ["i32", false],
  ["u16", false],
  ["u8", false],
  ["i16", false],
];
const SHIFTS = { i8: 0, u8: 0, i16: 1, u16: 1, i32: 2 };

const signed = (value, bits) => (value << (32 - bits)) >> (32 - bits);
const logic = (to, value) => `${to} = ${value}; N = ${to} < 0; Z = ${to} === 0;`;
const sum = (to, a, b, carry) =>
  `a = ${a}; b = ${b}; t = a + b + ${carry} | 0; C = (a & b | (a | b) & ~t) < 0; ` +
  `V = ((a ^ t) & (b ^ t)) < 0; ${logic(to, "t")}`;
const add = (to, a, b) => sum(to, a, b, 0);
const subtract = (to, a, b) => sum(to, a, `~${b}`, 1);

/** The source of one run, written instruction by instruction. */
class Run {
  constructor(read16, pc) {
    this.read16 = read16;
    this.pc = pc;
    this.count = this.cycles = 0;
    this.lines = [];
    this.ended = false;
    while (!this.ended && this.count < LONGEST && this.translate(read16(this.pc))) this.count++;
    if (!this.ended) this.lines.push(this.leave(this.pc, 0, 0, this.count < LONGEST));
  }

  /** What `run` returns: the instructions done, their cycles, and whether the next is for rp2040js. */
  leave(to, count, cycles, handOver = false) {
    const outcome = ((this.count + count) << 16) | ((this.cycles + cycles) << 1) | handOver;
    return `{ R[15] = ${to}; outcome = ${outcome}; break run; }`;
  }

  handOverIf(condition) {
    return `if (${condition}) ${this.leave(this.pc, 0, 0, true)}`;
  }

  /** Sets `a` to an offset in RAM, or hands over. */
  reach(address, bytes, alignment) {
    const outside = `a >>> 0 > ${RAM_BYTES - bytes} || a & ${alignment - 1}`;
    return `a = ${address} - ${RAM} | 0; ${this.handOverIf(outside)}`;
  }

  emit(code, cycles = 1, next = this.pc + 2) {
    this.lines.push(code);
    this.cycles += cycles;
    this.pc = next;
    return true;
  }

  jump(code, to, cycles) {
    this.ended = true;
    return this.emit(code + this.leave(`${to} & ~1`, 1, cycles));
  }

  access(view, stores, register, address) {
    const [cell, bytes] = [`${view}[a >> ${SHIFTS[view]}]`, 1 << SHIFTS[view]];
    const move = stores ? `${cell} = r${register};` : `r${register} = ${cell};`;
    return this.emit(this.reach(address, bytes, bytes) + move, 2);
  }

  /** False if the instruction is left to rp2040js. */
  translate(op) {
    const [d, n, m, high] = [op & 7, (op >> 3) & 7, (op >> 6) & 7, (op >> 8) & 7];
    const [imm5, imm8, loads] = [(op >> 6) & 31, op & 255, (op & 0x800) !== 0];
    switch (op >> 11) {
      case 0:
        return this.emit((imm5 ? `C = r${n} << ${imm5 - 1} < 0;` : "") + logic(`r${d}`, `r${n} << ${imm5}`));
      case 1:
      case 2: {
        const shifted = `r${n} ${op >> 11 === 1 ? ">>>" : ">>"} ${imm5} | 0`;
        return imm5 > 0 && this.emit(`C = r${n} << ${32 - imm5} < 0;` + logic(`r${d}`, shifted));
      }
      case 3:
        return this.emit((op & 0x200 ? subtract : add)(`r${d}`, `r${n}`, op & 0x400 ? m : `r${m}`));
      case 4:
        return this.emit(logic(`r${high}`, imm8));
      case 5:
        return this.emit(subtract("t", `r${high}`, imm8));
      case 6:
      case 7:
        return this.emit((loads ? subtract : add)(`r${high}`, `r${high}`, imm8));
      case 8:
        return op & 0x400 ? this.withHighRegisters(op) : this.arithmetic((op >> 6) & 15, `r${d}`, `r${n}`);
      case 9:
        return this.access("i32", false, high, ((this.pc + 4) & ~3) + 4 * imm8);
      case 10:
      case 11:
        return this.access(...ACCESSES[(op >> 9) & 7], d, `r${n} + r${m}`);
      case 12:
      case 13:
        return this.access("i32", !loads, d, `r${n} + ${4 * imm5}`);
      case 14:
      case 15:
        return this.access("u8", !loads, d, `r${n} + ${imm5}`);
      case 16:
      case 17:
        return this.access("u16", !loads, d, `r${n} + ${2 * imm5}`);
      case 18:
      case 19:
        return this.access("i32", !loads, high, `r${SP} + ${4 * imm8}`);
      case 21:
        return this.emit(`r${high} = r${SP} + ${4 * imm8} | 0;`);
      case 22:
      case 23:
        return this.withStack(op, `r${d}`, `r${n}`);
      case 24:
      case 25:
        return imm8 > 0 && !((imm8 >> high) & 1) && this.several(imm8, `r${high}`, loads);
      case 26:
      case 27:
        return this.branchIf((op >> 8) & 15, this.pc + 4 + 2 * signed(imm8, 8));
      case 28:
        return this.emit("", 2, this.pc + 4 + 2 * signed(op, 11));
      case 30:
        return this.call(op, this.read16(this.pc + 2));
      default:
        return false;
    }
  }

  arithmetic(kind, d, m) {
    const shortShift = this.handOverIf(`${m} < 1 || ${m} > 31`);
    // rp2040js adds the carry to one operand first, and its overflow flag differs where that alone overflows.
    const wraps = (operand) => this.handOverIf(`${operand} << 1 === -2`);
    const code = {
      0: logic(d, `${d} & ${m}`),
      1: logic(d, `${d} ^ ${m}`),
      2: `${shortShift} C = ${d} << ${m} - 1 < 0; ${logic(d, `${d} << ${m}`)}`,
      3: `${shortShift} C = ${d} << 32 - ${m} < 0; ${logic(d, `${d} >>> ${m} | 0`)}`,
      5: wraps(d) + sum(d, d, m, "(C ? 1 : 0)"),
      6: wraps(m) + sum(d, d, `~${m}`, "(C ? 1 : 0)"),
      8: logic("t", `${d} & ${m}`),
      9: subtract(d, 0, m),
      10: subtract("t", d, m),
      12: logic(d, `${d} | ${m}`),
      13: logic(d, `Math.imul(${d}, ${m})`),
      14: logic(d, `${d} & ~${m}`),
      15: logic(d, `~${m}`),
    }[kind];
    return code !== undefined && this.emit(code);
  }

  withHighRegisters(op) {
    const [kind, d, m] = [(op >> 8) & 3, ((op >> 4) & 8) | (op & 7), (op >> 3) & 15];
    if (m === PC) return false;
    // An address with its top bit set is the return from an exception.
    if (kind === 3) return d === 0 && this.jump(this.handOverIf(`r${m} < 0`), `r${m}`, 2);
    if (d === PC || d === SP) return false;
    return this.emit([`r${d} = r${d} + r${m} | 0;`, subtract("t", `r${d}`, `r${m}`), `r${d} = r${m};`][kind]);
  }

  withStack(op, d, m) {
    const kind = (op >> 8) & 15;
    if (kind === 0) return this.emit(`r${SP} = r${SP} ${op & 0x80 ? "-" : "+"} ${4 * (op & 127)} | 0;`);
    if (kind === 2)
      return this.emit(`${d} = ${m} ${["<< 16 >> 16", "<< 24 >> 24", "& 65535", "& 255"][(op >> 6) & 3]};`);
    if ((kind & 6) !== 4 || !(op & 511)) return false;
    const listed = [0, 1, 2, 3, 4, 5, 6, 7, 8].filter((bit) => (op >> bit) & 1);
    const [bytes, cell] = [4 * listed.length, (i) => `i32[(a >> 2) + ${i}]`];
    if (kind < 8) {
      const cycles = listed.length + (op & 256 ? 0 : 1); // as rp2040js counts them
      const stores = listed.map((bit, i) => `${cell(i)} = r${bit === 8 ? LR : bit};`).join("");
      return this.emit(`${this.reach(`r${SP} - ${bytes}`, bytes, 4)} ${stores} r${SP} -= ${bytes};`, cycles);
    }
    const loads =
      listed.map((bit, i) => (bit < 8 ? `r${bit} = ${cell(i)};` : "")).join("") + `r${SP} += ${bytes};`;
    const reach = this.reach(`r${SP}`, bytes, 4);
    if (!(op & 256)) return this.emit(reach + loads, 1 + listed.length);
    const returns = `t = ${cell(listed.length - 1)}; ${this.handOverIf("t < 0")}`;
    return this.jump(reach + returns + loads, "t", 2 + listed.length);
  }

  several(mask, base, loads) {
    const listed = [0, 1, 2, 3, 4, 5, 6, 7].filter((bit) => (mask >> bit) & 1);
    const moves = listed.map((r, i) =>
      loads ? `r${r} = i32[(a >> 2) + ${i}];` : `i32[(a >> 2) + ${i}] = r${r};`,
    );
    const bytes = 4 * listed.length;
    return this.emit(
      `${this.reach(base, bytes, 4)} ${moves.join("")} ${base} += ${bytes};`,
      1 + listed.length,
    );
  }

  /** The run follows a branch back, which is likely to be a loop. */
  branchIf(kind, to) {
    if (kind >= 14) return false;
    const taken = `${kind & 1 ? "!" : ""}(${CONDITIONS[kind >> 1]})`;
    if (to > this.pc) return this.emit(`if (${taken}) ${this.leave(to, 1, 2)}`);
    return this.emit(`if (!${taken}) ${this.leave(this.pc + 2, 1, 1)}`, 2, to);
  }

  call(op, second) {
    if ((second & 0xf800) !== 0xf800) return false;
    const to = this.pc + 4 + 2 * signed(((op & 0x7ff) << 11) | (second & 0x7ff), 22);
    return this.emit(`r${LR} = ${(this.pc + 4) | 1};`, 3, to);
  }

  compile() {
    const body = this.lines.join("\n");
    const used = [...new Set(body.match(/\br\d+\b/g))];
    const written = used.filter((name) => new RegExp(`\\b${name} [-+]?= `).test(body));
    const flags = ["N", "Z", "C", "V"].filter((flag) => body.includes(`${flag} = `));
    return new Function(
      "{ core, R, i32, i16, u16, i8, u8 }",
      `let a = 0, b = 0, t = 0, outcome = 0, { N, Z, C, V } = core;
       ${used.map((name) => `let ${name} = R[${name.slice(1)}];`).join("")}
       run: { ${body} }
       ${written.map((name) => `R[${name.slice(1)}] = ${name};`).join("")}
       ${flags.map((flag) => `core.${flag} = ${flag};`).join("")}
       return outcome;`,
    );
  }
}

const HAND_OVER = 1;

export class Shortcut {
  /** The program must lie in RAM, and must not change once it has run. */
  constructor(hot = HOT) {
    this.hot = hot;
    this.runs = new Array(RAM_BYTES / 2).fill(null);
    this.visits = new Uint8Array(RAM_BYTES / 2);
  }

  /** What is translated stays, so this must be a chip with the same program. */
  attach({ core, sram }) {
    const { buffer } = sram;
    const [i32, i16, u16, i8] = [Int32Array, Int16Array, Uint16Array, Int8Array].map(
      (View) => new View(buffer),
    );
    this.state = { core, R: new Int32Array(core.registers.buffer), i32, i16, u16, i8, u8: sram };
  }

  /** Returns instructions << 16 | cycles << 1 | 1 if the next instruction is for rp2040js. */
  run() {
    const { state } = this;
    const place = (state.R[PC] - RAM) >>> 1;
    if (place >= this.visits.length || state.core.interruptsUpdated) return HAND_OVER;
    let run = this.runs[place];
    if (run === null) {
      if (++this.visits[place] < this.hot) return HAND_OVER;
      const read16 = (address) => state.u16[(address - RAM) >>> 1] ?? 0xde00; // undefined, beyond the RAM
      run = this.runs[place] = new Run(read16, state.R[PC]).compile();
    }
    return run(state);
  }
}
