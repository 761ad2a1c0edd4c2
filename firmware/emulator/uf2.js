// Reads a UF2 file as the RP2040's ROM does.

const [BLOCK, PAGE, FLASH, FLASH_BYTES] = [512, 256, 0x10000000, 2 << 20];
const [HAS_FAMILY, RP2040] = [0x2000, 0xe48bff56];

function bootCrc(bytes) {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = crc < 0 ? (crc << 1) ^ 0x04c11db7 : crc << 1;
  }
  return crc >>> 0;
}

/** The flash's content. `file` is a Buffer. Throws if a Pico would not start from it. */
export function flashImage(file) {
  const image = new Uint8Array(FLASH_BYTES).fill(0xff);
  if (!file.length || file.length % BLOCK) throw new Error("it is no UF2 file: its length is wrong");
  for (let at = 0; at < file.length; at += BLOCK) {
    const word = (index) => file.readUInt32LE(at + 4 * index);
    const offset = word(3) - FLASH;
    const isBlock = word(0) === 0x0a324655 && word(1) === 0x9e5d5157 && word(127) === 0x0ab16f30;
    const fits = word(4) === PAGE && offset >= 0 && offset < FLASH_BYTES && offset % PAGE === 0;
    if (!isBlock || !fits || !(word(2) & HAS_FAMILY) || word(7) !== RP2040)
      throw new Error(`block ${at / BLOCK} is not for an RP2040's flash`);
    if (word(5) !== at / BLOCK || word(6) !== file.length / BLOCK) throw new Error("blocks are missing");
    image.set(file.subarray(at + 32, at + 32 + PAGE), offset);
  }
  if (bootCrc(image.subarray(0, PAGE - 4)) !== new DataView(image.buffer).getUint32(PAGE - 4, true))
    throw new Error("its boot block has a wrong CRC");
  return image;
}
