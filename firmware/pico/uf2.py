"""Makes the file that a Pico takes by drag and drop: uf2.py IMAGE.bin OUTPUT.uf2"""

import struct
import sys
from pathlib import Path

FLASH, PAGE = 0x10000000, 256
MAGIC, END_MAGIC, HAS_FAMILY, RP2040 = (0x0A324655, 0x9E5D5157), 0x0AB16F30, 0x2000, 0xE48BFF56


def boot_crc(data: bytes) -> int:
    """The check that the chip's ROM makes of the boot block: CRC-32/MPEG-2."""
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ 0x104C11DB7 if crc >> 31 else crc << 1
    return crc


def uf2(image: bytes) -> bytes:
    """`image` is the flash's content, from its boot block on."""
    boot = image[: PAGE - 4]
    image = boot + struct.pack("<I", boot_crc(boot)) + image[PAGE:]
    starts = range(0, len(image), PAGE)
    blocks = []
    for number, at in enumerate(starts):
        head = (*MAGIC, HAS_FAMILY, FLASH + at, PAGE, number, len(starts), RP2040)
        blocks.append(struct.pack("<8I476sI", *head, image[at : at + PAGE], END_MAGIC))
    return b"".join(blocks)


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(uf2(Path(sys.argv[1]).read_bytes()))
