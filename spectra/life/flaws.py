"""A flaw in a part, grown cycle by cycle."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from spectra.errors import InputError
from spectra.fracture import kernel
from spectra.fracture.closure import Closure
from spectra.fracture.geometry import Geometry
from spectra.fracture.growth import compiled_law, growth_notes
from spectra.fracture.k_table import k_table
from spectra.life.loading import Life, Loading
from spectra.materials import Material
from spectra.sequence import Floats
from spectra.specimens.registry import cracked_type

__all__ = ["Flaw", "FlawGrowth", "Inspection", "grow_flaw", "initial_flaw", "inspection"]

End = Literal["fracture", "final length", "end of solution", "arrest", "cycle limit", "net-section yield"]
_INCH = 25.4
_PART_THROUGH = ("surface", "corner", "corner at hole")
_LONGEST = 10_000.0  # mm: where growth in a plate of no stated width is given up


@dataclass(frozen=True)
class Flaw:
    """A flaw in mm, loaded by the gross stress in MPa. A `shape` that is a specimen type is loaded in kN.

    `length` runs along the surface: half of a "through" or "surface" crack, and from the edge or
    the bore for the others. `depth` runs through the thickness, and is `length` unless given. `width` is
    the full width, with a hole of `radius` in its middle. `table` holds rows of length and f.
    """

    shape: str
    length: float
    depth: float | None = None
    width: float = math.inf
    thickness: float | None = None
    radius: float | None = None
    table: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        shape, specimen = self.shape, self.shape not in kernel.SHAPES
        if specimen:
            try:
                cracked_type(shape)
            except InputError as error:
                raise InputError(f"{error}; the shapes of flaws are: {', '.join(kernel.SHAPES)}") from None
        if not all(
            size is None or size > 0 for size in (self.length, self.depth, self.width, self.thickness)
        ):
            raise InputError("a flaw's sizes must be above zero")
        for key, given, needed, allowed in (
            ("width", self.width < math.inf, specimen, shape != "table"),
            ("thickness", self.thickness, specimen or shape in _PART_THROUGH, True),
            ("radius", (self.radius or 0) > 0, "hole" in shape, "hole" in shape),
            ("table", self.table, shape == "table", shape == "table"),
            ("depth", self.depth, False, shape in _PART_THROUGH),
        ):
            if (needed and not given) or (given and not allowed):
                raise InputError(f"a flaw of shape {shape!r} {'does not use' if given else 'needs'} {key!r}")
        if self.table and (len(self.table) < 2 or min(np.diff(self.table, axis=0)[:, 0]) <= 0):
            raise InputError("the table of f needs two or more rows, with rising lengths")
        if self.table and min(f for _, f in self.table) <= 0:
            raise InputError("f must be above zero")
        shortest = self.table[0][0] if self.table else self.specimen.shortest if self.specimen else 0.0
        if not shortest * (1 - 1e-9) <= self.length < self.longest:
            raise InputError(f"K holds from {shortest:g} to {self.longest:g} mm, not at {self.length:g} mm")
        if self.first_depth > (self.thickness or math.inf):
            raise InputError(f"a depth of {self.first_depth:g} mm is more than the thickness")

    @property
    def specimen(self) -> Geometry | None:
        """The specimen, if the shape is a specimen type."""
        if self.shape in kernel.SHAPES:
            return None
        return Geometry(self.shape, self.width, self.thickness or 0.0)

    @property
    def load_for_stress(self) -> float | None:
        """The load that gives a gross stress of 1 MPa. None for a specimen in bending, which has none."""
        if self.specimen is None:
            return 1.0
        section = self.specimen.specimen_type.section(self.width, self.thickness, None)
        return section / 1000 if section else None

    @property
    def first_depth(self) -> float:
        return (self.depth or self.length) if self.shape in _PART_THROUGH else 0.0

    @property
    def longest(self) -> float:
        """Where the solution for K ends: at 95 % of the ligament, or at the table's last row."""
        if self.table:
            return self.table[-1][0]
        if self.specimen:
            return self.specimen.longest
        ligament = self.width if self.shape in ("edge", "corner") else self.width / 2
        return min(0.95 * (ligament - (self.radius or 0.0)), _LONGEST)

    def k(self, load: float, length: float | None = None, depth: float | None = None) -> tuple[float, float]:
        """K at the tip of the length, and at the tip of the depth (zero for a through crack)."""
        along, deep = kernel.unit_k(
            *_compiled(self), float(length or self.length), float(depth or self.first_depth)
        )
        return load * along, load * deep

    def net_stress(self, load: float, length: Floats, depth: Floats) -> Floats:
        """The nominal stress in MPa on what is left of the section, at these sizes of the flaw."""
        if self.specimen:
            return np.asarray(self.specimen.net_stress(load, length))
        cut = (2 if self.shape in ("through", "surface") else 1) * length / self.width
        inside = (depth > 0) & (depth < (self.thickness or 0.0))
        cut = np.where(inside, cut * math.pi / 4 * depth / (self.thickness or 1.0), cut)
        left = 1 - cut - 2 * (self.radius or 0.0) / self.width
        bending = 3 * cut / left if self.shape in ("edge", "corner") else 0.0  # the ends are free to turn
        return np.asarray(load / left * (1 + bending))


@dataclass(frozen=True, eq=False)
class FlawGrowth:
    """Length and depth in mm against cycles, why it ended, and the life: infinite after an arrest.

    `net_yield` is the length and the life at which the highest load first yields the net section, if it does.
    """

    cycles: Floats
    length: Floats
    depth: Floats
    end: End
    life: Life
    notes: tuple[str, ...] = ()
    net_yield: tuple[float, Life] | None = None


@dataclass(frozen=True)
class Inspection:
    """Initiation plus growth; when to look first; and how often after that."""

    total: Life
    first: Life
    interval: Life


def initial_flaw(thickness: float, radius: float | None = None, width: float = math.inf) -> Flaw:
    """The flaw that MIL-A-83444 assumes for slow crack growth: at a hole of `radius`, or elsewhere.

    Lengths are in mm.
    """
    if radius is not None:
        size = 0.05 * _INCH
        return Flaw(
            "hole" if thickness <= size + 1e-9 else "corner at hole", size, None, width, thickness, radius
        )
    size = 0.125 * _INCH  # half of the 0.25 in that the specification names
    return Flaw("through" if thickness <= size + 1e-9 else "surface", size, None, width, thickness)


def _compiled(flaw: Flaw) -> tuple[kernel.Part, Floats]:
    """The part and its table, as the compiled loop takes them."""
    thickness = float(flaw.thickness or math.inf)
    if specimen := flaw.specimen:
        return kernel.Part(kernel.SPECIMEN, float(specimen.edge), thickness, 0.0), k_table(specimen)
    part = kernel.Part(kernel.SHAPES.index(flaw.shape), float(flaw.width), thickness, float(flaw.radius or 0))
    return part, np.array(flaw.table or [(0, 0)], dtype=float).T.copy()


def _trace(
    flaw: Flaw, material: Material, loading: Loading, retardation: str, z: float, last: float, limit: float
) -> tuple[Floats, int]:
    """Rows of cycles, length and depth, and the compiled loop's reason for its last stop."""
    law, (part, table) = compiled_law(material, z, retardation), _compiled(flaw)
    count = loading.count if len(loading.count) > 1 else np.array([np.inf])
    following = loading.following_valleys() if retardation == "strip-yield" else loading.valley
    blocks = loading.peak, loading.valley, following, count
    tips = kernel.Tip(float(flaw.length)), kernel.Tip(float(flaw.first_depth))
    closures = [Closure(material.flow_stress, material.constraint) for _ in tips]
    watches, place = (closures[0].watch, closures[1].watch), np.zeros(4)
    trace, outcome = [(0.0, flaw.length, flaw.first_depth)], kernel.PAUSED
    while outcome == kernel.PAUSED and trace[-1][1] < last and trace[-1][0] < limit:
        stop_at, outcome = min(trace[-1][1] * 1.005, last), kernel.UPDATE_DUE
        while outcome == kernel.UPDATE_DUE:
            outcome, tips = kernel.grow(
                *law, part, table, blocks, tips, watches, place, stop_at, float(limit)
            )
            for closure, tip in zip(closures, tips, strict=True):
                if outcome == kernel.UPDATE_DUE and tip.k > 0:
                    closure.update(tip.size, tip.k)
        trace.append((place[kernel.CYCLES], min(tips[0].size, last), min(tips[1].size, part.thickness)))
    if outcome == kernel.ARRESTED:
        trace[-1] = (min(trace[-1][0], trace[-2][0] + 2 * loading.cycles), *trace[-1][1:])
    return np.array(trace), outcome


def _until_yield(flaw: Flaw, trace: Floats, load: float, yield_strength: float) -> Floats | None:
    """The trace as far as `load` yields the net section. None if it never does."""
    stress = flaw.net_stress(load, trace[:, 1], trace[:, 2])
    if stress.max() <= yield_strength:
        return None
    row = int(np.argmax(stress > yield_strength))
    if row == 0:
        return trace[:1]
    share = (yield_strength - stress[row - 1]) / (stress[row] - stress[row - 1])
    return np.vstack([trace[:row], trace[row - 1] + share * (trace[row] - trace[row - 1])])


def grow_flaw(
    flaw: Flaw,
    material: Material,
    loading: Loading,
    retardation: str | None = None,
    z: float = 1.0,
    final: float = math.inf,
    limit: float = 1e9,
    stop_at_yield: bool = False,
) -> FlawGrowth:
    """Repeat `loading` until the flaw breaks the part, reaches the length `final`, stops, or `limit` cycles.

    A surface or corner flaw grows at both tips, and goes on as a through crack from the far face.
    `retardation` is by default the material's own model, or "none". Yield of the net section is noted, and
    with `stop_at_yield` it ends the life.
    Lengths are in mm. The loading is in MPa, or in kN for a specimen type.
    """
    if not final > flaw.length:
        raise InputError(f"the final length of {final:g} mm is not beyond the flaw's {flaw.length:g} mm")
    retardation, last = retardation or material.retardation_model("none"), min(final, flaw.longest)
    trace, outcome = _trace(flaw, material, loading, retardation, z, last, limit)
    end: End = "final length" if trace[-1, 1] >= final else "end of solution"
    if trace[-1, 1] < last:
        end = "fracture" if outcome == kernel.FRACTURED else "arrest" if outcome else "cycle limit"
    remarks, net_yield = growth_notes(material, retardation, float(loading.valley.min())), None
    elastic = _until_yield(flaw, trace, float(loading.peak.max()), material.yield_strength)
    if elastic is not None:
        net_yield = float(elastic[-1, 1]), loading.life(float(elastic[-1, 0]))
        if retardation == "none":  # the other models have said so
            remarks += material.estimate_notes("yield_strength")
        if stop_at_yield:
            trace, end = elastic, "net-section yield"
        else:
            remarks.append(
                f"The net section yields at {net_yield[0]:.4g} mm, after {net_yield[1].cycles:,.0f} cycles. "
                "K does not describe the crack from there, and the part may fail sooner."
            )
    cycles, lengths, depths = trace.T
    inside = (depths > 0) & (depths < (flaw.thickness or math.inf))
    notes = _beyond_the_equations(_compiled(flaw)[0], lengths[inside], depths[inside]) if inside.any() else []
    if material.toughness is None:
        notes.append(f"{material.name} states no toughness, so fracture is not foreseen.")
    if flaw.load_for_stress and loading.peak.max() / flaw.load_for_stress > material.yield_strength:
        notes.append("The gross stress is above the yield strength, where K does not describe the crack.")
    life = loading.life(math.inf if end == "arrest" else float(cycles[-1]))
    return FlawGrowth(cycles, lengths, depths, end, life, (*notes, *remarks), net_yield)


def _beyond_the_equations(part: kernel.Part, lengths: Floats, depths: Floats) -> list[str]:
    """Where a flaw that is not yet through leaves the range that Newman and Raju fitted."""
    aspect, bore = depths / lengths, part.radius / part.thickness
    reach = (part.radius + lengths.max()) / part.width
    faults = []
    if not 0.2 <= aspect.min() <= aspect.max() <= 2:
        faults.append(
            (f"Depth over length runs from {aspect.min():.2f} to {aspect.max():.2f}", "from 0.2 to 2")
        )
    if bore and not 0.5 <= round(bore, 9) <= 2:
        faults.append((f"The hole's radius over the thickness is {bore:.3g}", "from 0.5 to 2"))
    if bore and reach >= 0.25:
        faults.append((f"Radius plus length reaches {reach:.2f} of the width", "below 0.25"))
    return [f"{fault}; Newman and Raju's equations hold {span}." for fault, span in faults]


def inspection(
    growth: FlawGrowth,
    loading: Loading,
    initiation: float = 0.0,
    detectable: float = 0.0,
    factor: float = 2.0,
) -> Inspection:
    """Inspect first at the total life over `factor`, then `factor` times while the crack can be found.

    `initiation` is in cycles, and `detectable` is the least length that an inspection surely finds.
    Lengths are in mm.
    """
    if detectable >= growth.length[-1] and growth.end not in ("arrest", "cycle limit"):
        cause = f"the life ends at {growth.length[-1]:.4g} mm, before the detectable {detectable:g} mm"
        raise InputError(f"{cause}: no inspection interval is safe")
    total = initiation + growth.life.cycles
    window = growth.life.cycles - float(np.interp(detectable, growth.length, growth.cycles, left=0.0))
    return Inspection(loading.life(total), loading.life(total / factor), loading.life(window / factor))
