"""A programme as the record keeps it, sequences and all, so that a resume needs no other file."""

import hashlib
import io
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rig.plan.model import Plan
from rig.plan.programme import Programme, Source
from rig.plan.waves import Wave
from spectra.documents import restore
from spectra.materials import Material


def _pack(wave: Wave) -> bytes:
    """Three arrays in NumPy's .npy format, deflated. An absent one is empty. A timed wave has a fourth."""
    buffer = io.BytesIO()
    for array in (wave.values, wave.flights, wave.labels):
        np.save(buffer, np.zeros(0) if array is None else array, allow_pickle=False)
    if wave.seconds is not None:
        np.save(buffer, wave.seconds, allow_pickle=False)
    return zlib.compress(buffer.getbuffer(), 1)


def _unpack(data: bytes, names: list[str]) -> Wave:
    buffer = io.BytesIO(zlib.decompress(data))
    values, flights, labels = (np.load(buffer, allow_pickle=False) for _ in range(3))
    seconds = np.load(buffer, allow_pickle=False) if buffer.tell() < len(buffer.getbuffer()) else None
    return Wave(
        values, flights if len(flights) else None, labels if len(labels) else None, tuple(names), seconds
    )


def dump(programme: Programme) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The `plan` fact, and its sequences by digest."""
    packed = {key: _pack(wave) for key, wave in programme.waves.items()}
    digests = {key: hashlib.sha256(data).hexdigest() for key, data in packed.items()}
    material = programme.material
    fact = {
        "file": programme.source.path.name,
        "text": programme.source.text,
        "plan": programme.plan.model_dump(mode="json", exclude_none=True),
        "material": material.model_dump(mode="json", exclude_none=True) if material else None,
        "sequences": {key: [digests[key], wave.names] for key, wave in programme.waves.items()},
    }
    return fact, {digests[key]: data for key, data in packed.items()}


def rebuild(fact: dict[str, Any], sequence: Callable[[str], bytes]) -> Programme:
    waves = {key: _unpack(sequence(digest), names) for key, (digest, names) in fact["sequences"].items()}
    material = restore(fact["material"], Material) if fact["material"] else None
    return Programme(restore(fact["plan"], Plan), material, waves, Source(Path(fact["file"]), fact["text"]))
