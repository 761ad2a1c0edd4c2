"""Writes what follows from drivers/native/layouts.py: the C header, the manual's tables and the test vectors.

.venv/bin/python tools/protocol.py
"""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from drivers.messages import Cause, Feature, Flag, Mode
from drivers.native import layouts
from drivers.native.codec import Codec, Frame
from drivers.native.layouts import LAYOUTS, Answer, Field, Kind, Layout

ROOT = Path(__file__).parent.parent
HEADER, VECTORS = ROOT / "firmware/core/layouts.h", ROOT / "firmware/vectors.json"
(MANUAL,) = (ROOT / "docs").rglob("protocol.md")
_BEGIN, _END = (
    "<!-- tools/protocol.py writes from here -->\n",
    "<!-- to here -->\n",
)
#: For each type: its name in C, and its bytes.
_TYPES = {
    "u8": ("uint8_t", 1),
    "u16": ("uint16_t", 2),
    "u32": ("uint32_t", 4),
    "u64": ("uint64_t", 8),
    "i64": ("int64_t", 8),
    "f32": ("float", 4),
    "char": ("uint8_t", 1),
}
#: For each length that has a name: the room for it in C, and how many are on the wire.
_LENGTHS = {
    "channels": ("MOST_CHANNELS", "wire->channels"),
    "further": ("MOST_FURTHER", "wire->further"),
    "samples": ("CAPTURE_SAMPLES", "CAPTURE_SAMPLES"),
}
#: The controller that the test vectors are for.
_CHANNELS, _FURTHER, _SAMPLES = 2, 1, 48


def _enum(prefix: str, members: Iterable[tuple[str, int]]) -> str:
    return "\n".join(["enum {", *(f"    {prefix}_{name} = {value:d}," for name, value in members), "};"])


def _room_and_count(field: Field) -> tuple[str, str]:
    return _LENGTHS[field.length] if isinstance(field.length, str) else (str(field.length),) * 2


def _c_layout(layout: Layout) -> str:
    name, members, steps = f"wire_{layout.name}", [], []
    sizes: dict[int, list[str]] = {1: [], 2: []}
    for field in layout.fields:
        (c_type, size), (room, count) = _TYPES[field.type], _room_and_count(field)
        move = f"wire_{'u8' if field.type == 'char' else field.type}(wire, &fields->{field.name}"
        if field.since > 1 and not sizes[2]:  # version 2 only adds to the end
            steps += ["if (wire->version < 2)", "    return;"]
        if field.length is None:
            members.append(f"{c_type} {field.name}; // {field.meaning}")
            steps.append(f"{move});")
            sizes[field.since].append(f"{size}u")
        else:
            members.append(f"{c_type} {field.name}[{room}]; // {field.meaning}")
            steps += [f"for (unsigned i = 0; i < {count}; i++)", f"    {move}[i]);"]
            sizes[field.since].append(f"{size}u * {count}")
    first, added = (" + ".join(sizes[version]) or "0" for version in (1, 2))
    return "\n".join(
        [
            f"struct {name} {{",
            *(f"    {member}" for member in members),
            "};\n",
            f"static inline void {name}(struct wire *wire, struct {name} *fields) {{",
            *(f"    {step}" for step in steps),
            "}\n",
            f"static inline unsigned {name}_size(const struct wire *wire) {{",
            f"    return {first} + (wire->version < 2 ? 0 : {added});",
            "}",
        ]
    )


def header() -> str:
    """A struct for each layout, with a function that reads or writes it and one that gives its size."""
    bits = [("EXTENDED", layouts.EXTENDED), ("REPLY", layouts.REPLY)]
    parts = [
        "// The native protocol's messages. Do not edit: tools/protocol.py writes this file from\n"
        "// drivers/native/layouts.py.\n// clang-format off\n#ifndef LAYOUTS_H\n#define LAYOUTS_H",
        '#include "sizes.h"\n#include "wire.h"',
        f"#define NO_SLOT {layouts.NO_SLOT}",
        _enum("KIND", [*Kind.__members__.items(), *bits]),
        *(_enum(kind.__name__.upper(), kind.__members__.items()) for kind in (Answer, Mode, Cause, Feature)),
        _enum("FLAG", ((name, bit) for name, bit in vars(Flag).items() if name.isupper())),
        _enum("QUANTITY", ((name.upper(), code) for code, name in enumerate(layouts.QUANTITIES))),
        *map(_c_layout, LAYOUTS),
        "// Calls `each` with the name of every layout.\n#define EVERY_LAYOUT(each) \\\n"
        + " \\\n".join(f"    each({layout.name})" for layout in LAYOUTS),
        "#endif\n",
    ]
    return "\n\n".join(parts)


def _table(layout: Layout) -> str:
    rows = [f"| {layout.name} | type | since | meaning |", "|---|---|---|---|"]
    for field in layout.fields:
        length = "" if field.length is None else f"[{field.length}]"
        rows.append(f"| `{field.name}` | {field.type}{length} | {field.since} | {field.meaning} |")
    return "\n".join(rows)


def manual() -> str:
    """The protocol's page, with today's tables between its two marks."""
    tables = "\n\n".join(map(_table, LAYOUTS))
    before, _, after = re.split(f"{_BEGIN}|{_END}", MANUAL.read_text("utf-8"))
    return f"{before}{_BEGIN}\n{tables}\n\n{_END}{after}"


def _example(field: Field, place: int, codec: Codec) -> Any:
    """Each byte differs from its neighbours, so that a field out of place or out of order shows."""
    if field.type == "char":
        return field.name
    count = getattr(codec, field.length) if isinstance(field.length, str) else field.length
    values: list[float] = []
    for i in range(place, place + (1 if count is None else count)):
        if field.type == "f32":
            values.append((-1) ** i * (i + 1.25))
        else:
            size = min(_TYPES[field.type][1], 6)  # JSON is exact up to 53 bits
            number = int.from_bytes(bytes(range(8 * i + 1, 8 * i + 1 + size)), "little")
            values.append(-number if field.type == "i64" else number)
    return values[0] if count is None else values


def vectors() -> str:
    """One example of each layout in each version, and some whole frames."""
    examples = []
    for version in (1, 2):
        codec = Codec(version, _CHANNELS, _FURTHER if version > 1 else 0, _SAMPLES)
        for layout in LAYOUTS:
            known = [field for field in layout.fields if field.since <= version]
            values = {field.name: _example(field, place, codec) for place, field in enumerate(known)}
            coded = {name: v.encode() if isinstance(v, str) else v for name, v in values.items()}
            if packed := codec.pack(layout, **coded).hex():
                examples.append(
                    {"layout": layout.name, "version": version, "fields": values, "bytes": packed}
                )
    frames = [
        {"kind": f.kind, "number": f.number, "payload": f.payload.hex(), "bytes": f.encode().hex()}
        for f in (
            Frame(Kind.HELLO, 1, b""),
            Frame(Kind.HELLO | layouts.EXTENDED, 2, b""),
            Frame(Kind.CURVE | layouts.EXTENDED, 0xDBC0, b"\xc0\xdb\xdc\xdd"),
        )
    ]
    sizes = json.dumps({"channels": _CHANNELS, "further": _FURTHER, "samples": _SAMPLES})
    frame_lines, layout_lines = (",\n".join(map(json.dumps, rows)) for rows in (frames, examples))
    return f'{{"sizes": {sizes},\n"frames": [\n{frame_lines}\n],\n"layouts": [\n{layout_lines}\n]}}\n'


def generated() -> dict[Path, str]:
    """Each file, with the text that it should have."""
    return {HEADER: header(), MANUAL: manual(), VECTORS: vectors()}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8", newline="\n")
