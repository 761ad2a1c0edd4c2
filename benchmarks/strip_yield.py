"""The strip-yield model: its opening ratio beside Newman's equation, and its speed beside the paper's model."""

import math
import sys
import time
from pathlib import Path

import numpy as np

from spectra.fracture.geometry import Geometry
from spectra.fracture.growth import Crack
from spectra.generators import generate
from spectra.materials import Retardation, load_material

CYCLES, TARGET = 1_000_000, 10.0  # seconds
RATIOS = (-1, -0.5, 0, 0.1, 0.3, 0.5, 0.7)
ALLOY = load_material("2124-T851", Path())


def newman(ratio, stress, constraint):
    a0 = (0.825 - 0.34 * constraint + 0.05 * constraint**2) * math.cos(math.pi * stress / 2) ** (
        1 / constraint
    )
    a1 = (0.415 - 0.071 * constraint) * stress
    a3 = 2 * a0 + a1 - 1
    return max(ratio, np.polyval([a3, 1 - a0 - a1 - a3, a1, a0], ratio)) if ratio >= 0 else a0 + a1 * ratio


def accuracy(stress, constraint):
    """The largest miss of the mean opening ratio, and of the material's own life, over `RATIOS`."""
    alloy = ALLOY.model_copy(update={"retardation": Retardation(constraint=constraint)})
    panel, peak, misses = Geometry("M(T)", 1000, 1), stress * alloy.flow_stress, []
    first = 3 * (0.3 / stress) ** 2  # mm, for the same K at each stress
    for ratio in RATIOS:
        forces, crack = np.tile([peak, ratio * peak], CYCLES), Crack(panel, alloy, first, 1, "strip-yield")
        steps = [
            (len(crack.apply(forces, length)), crack.opening) for length in first * np.linspace(1.03, 1.6, 20)
        ]
        points, openings = np.array(steps).T
        own = len(Crack(panel, alloy, first, 1, "none").apply(forces, 1.6 * first))
        misses.append((openings.mean() / peak - newman(ratio, stress, constraint), points.sum() / own - 1))
    return np.abs(misses).max(axis=0)


def main():
    for constraint, stress in ((2.0, 0.1), (2.0, 0.3), (2.0, 0.6), (1.0, 0.3), (3.0, 0.3)):
        opening, life = accuracy(stress, constraint)
        print(
            f"constraint {constraint:g}, peak {stress:g} of the flow stress, R from -1 to 0.7: "
            f"opening ratio within {opening:.3f}, life within {100 * life:.1f} %"
        )
    compact, middle = Geometry("C(T)", 50.8, 10.16), Geometry("M(T)", 80.92, 10.16)
    noise, slowest = np.random.default_rng(1).normal(0, 0.003, 2 * CYCLES), 0.0
    for name, specimen, length, loads in (
        ("C(T), constant amplitude with noise", compact, 17.5, np.tile([2.0, 0.2], CYCLES) + noise),
        ("M(T), TWIST", middle, 5, 30 * generate("twist", {}, 1, Path()).values),
        ("M(T), Felix/28", middle, 5, 0.55 * generate("felix", {"short": True}, 1, Path()).values),
    ):
        print(name)
        for model in ("paper", "strip-yield"):
            forces, start = np.resize(loads, 2 * CYCLES), time.perf_counter()
            lengths = Crack(specimen, ALLOY, length, 1, model).apply(forces)
            seconds = time.perf_counter() - start
            slowest = max(slowest, seconds * len(forces) / len(lengths))
            print(f"  {model:12}{len(lengths) // 2:10,} cycles to {lengths[-1]:5.2f} mm in {seconds:5.2f} s")
    print(f"A million cycles take at most {slowest:.1f} s (target {TARGET:g})")
    return slowest > TARGET


if __name__ == "__main__":
    sys.exit(main())
