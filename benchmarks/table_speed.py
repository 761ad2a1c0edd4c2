"""Reading tables with text or empty cells, against the release; and the memory of reading one in pieces.

Each job runs in a process of its own, and the best of three turns counts. Linux or macOS.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from release import CHECKOUT, python, release

ROWS = 600_000
TARGET = 5.0
#: The heading, and a row from its number and three values. The first four are held to the target.
TABLES = {
    "a column of text": ("Time (s),Force (kN),Stroke (mm),State", "{t:.3f},{a:.4f},{b:.4f},running"),
    "empty cells": ("Time (s),Force (kN),Stroke (mm),Crack (mm)", "{t:.3f},{a:.4f},{b:.4f},{rare}"),
    "time stamps and quotes": ("Date,Force (kN),Specimen", '2026-01-05 10:{t:09.3f},{a:.4f},"A-01"'),
    "WaveMatrix, German": (
        '"Gesamtzeit (s)";"Gesamtzyklen";"Kraft (kN)";"Weg (mm)";',
        "{t:.3f};{n};{a:.4f};{b:.4f};",
    ),
    "numbers alone": ("Time (s),Force (kN),Stroke (mm)", "{t:.3f},{a:.4f},{b:.4f}"),
    "one column of numbers": ("Force (kN)", "{a:.4f}"),
    "numbers between blanks": ("Time Force Stroke", "{t:10.3f} {a:10.4f} {b:10.4f}"),
}
TIMED = """
import sys, time, zlib
from spectra.formats import read_table
start = time.perf_counter()
table = read_table(sys.argv[1])
seconds = time.perf_counter() - start
print(seconds, zlib.crc32(repr([(c.values.tobytes(), dict(c.words)) for c in table.columns]).encode()))
"""
IN_PIECES = """
import resource, sys
from spectra.formats import read_pieces
sum(len(piece.values) for piece in read_pieces(sys.argv[1]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def write(path, heading, row, rows):
    random, lines = np.random.default_rng(1), []
    for i in range(20_000):
        a, b = random.normal(), random.normal()
        line = row.format(t=i / 1000, n=i // 50 + 1, a=a, b=b, rare="" if i % 100 else "20.5")
        lines.append((line.replace(".", ",") if ";" in row else line) + "\n")
    with path.open("w") as file:
        file.write(heading + "\n")
        for _ in range(rows // len(lines)):  # a child's peak memory starts at this process's own
            file.writelines(lines)


def main():
    ratios = []
    with release() as old, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, (heading, row) in TABLES.items():
            write(path, heading, row, ROWS)
            turns = [
                [python(source, "-c", TIMED, path).split() for source in (old, CHECKOUT)] for _ in range(3)
            ]
            assert len({digest for turn in turns for _, digest in turn}) == 1, "the tables differ"
            before, now = (min(float(turn[side][0]) for turn in turns) for side in (0, 1))
            ratios.append(before / now)
            print(f"{name}: {before / now:.1f} times as fast as the release; {now / ROWS * 1e6:.2f} µs a row")
        memory = []
        for rows in (ROWS, 10 * ROWS):
            write(path, *TABLES["a column of text"], rows)
            memory.append(int(python(CHECKOUT, "-c", IN_PIECES, path)))
    print(f"in pieces, ten times the rows take {memory[1] / memory[0]:.2f} times the memory")
    return min(ratios[:4]) < TARGET or memory[1] > 1.2 * memory[0]


if __name__ == "__main__":
    sys.exit(main())
