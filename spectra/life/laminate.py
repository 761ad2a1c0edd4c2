"""Classical laminate theory and Tsai-Wu, in N, mm and MPa. Vectors run x, y, xy, with engineering shear."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from spectra.documents import Length, Table
from spectra.errors import InputError
from spectra.materials import Strength
from spectra.sequence import Floats

__all__ = ["Lamina", "Ply", "PlyStress", "Response", "abd", "respond", "spectrum_scale", "strength_ratio"]

_FELIX_PEAK = 100


class Lamina(Table):
    """One ply's material: 1 runs along the fibres. Strengths are all positive.

    `interaction` is Tsai-Wu's F12 / sqrt(F11 F22). Moduli and strengths are in MPa, and the thickness is in mm.
    """

    source: str = "not stated"
    thickness: Annotated[Length, Field(gt=0)]
    e1: Strength
    e2: Strength
    g12: Strength
    poisson: float
    tension1: Strength
    compression1: Strength
    tension2: Strength
    compression2: Strength
    shear: Strength
    interaction: Annotated[float, Field(gt=-1, lt=1)] = -0.5

    @model_validator(mode="after")
    def _stable(self) -> Self:
        if self.poisson**2 * self.e2 >= self.e1:
            raise InputError("'poisson' must be smaller than sqrt(e1 / e2)")
        return self

    @property
    def stiffness(self) -> Floats:
        """Q, in the ply's own axes."""
        cross = -self.poisson / self.e1
        return np.linalg.inv([[1 / self.e1, cross, 0], [cross, 1 / self.e2, 0], [0, 0, 1 / self.g12]]).astype(
            float
        )


class Ply(NamedTuple):
    """A ply whose fibres lie `angle` degrees anticlockwise from x."""

    lamina: Lamina
    angle: float


@dataclass(frozen=True, eq=False)
class PlyStress:
    """One face of ply number `ply` (from 1), in the ply's axes; `stress_xy` is in the laminate's.

    Stresses are in MPa, and `z` is in mm.
    """

    ply: int
    angle: float
    z: float
    strain: Floats
    stress: Floats
    stress_xy: Floats
    ratio: float


@dataclass(frozen=True, eq=False)
class Response:
    """The mid-plane's strain and curvature (1/mm), and both faces of every ply."""

    strain: Floats
    curvature: Floats
    faces: tuple[PlyStress, ...]

    @property
    def worst(self) -> PlyStress:
        """The face with the lowest strength ratio."""
        return min(self.faces, key=lambda face: face.ratio)


def _to_ply_axes(angle: float) -> Floats:
    """Turns strains into a ply's axes; its transpose turns stresses back."""
    c, s = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    return np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])


def _heights(plies: Sequence[Ply]) -> Floats:
    if not plies:
        raise InputError("a laminate needs at least one ply")
    z = np.cumsum([0.0, *(ply.lamina.thickness for ply in plies)])
    return np.asarray(z - z[-1] / 2)


def abd(plies: Sequence[Ply]) -> Floats:
    """The 6 by 6 matrix [[A, B], [B, D]]. The first ply lies at the most negative z. It is in N and mm."""
    z = _heights(plies)
    turned = np.array(
        [_to_ply_axes(angle).T @ lamina.stiffness @ _to_ply_axes(angle) for lamina, angle in plies]
    )
    a, b, d = (np.tensordot(np.diff(z**power) / power, turned, 1) for power in (1, 2, 3))
    return np.block([[a, b], [b, d]])


def strength_ratio(lamina: Lamina, stress: ArrayLike) -> float:
    """Tsai-Wu's R: the factor on `stress`, in the ply's axes, at which the ply fails. `stress` is in MPa."""
    along, across, shear = np.asarray(stress, dtype=float).tolist()
    x = along / math.sqrt(lamina.tension1 * lamina.compression1)
    y = across / math.sqrt(lamina.tension2 * lamina.compression2)
    square = x * x + 2 * lamina.interaction * x * y + y * y + (shear / lamina.shear) ** 2
    linear = along * (1 / lamina.tension1 - 1 / lamina.compression1)
    linear += across * (1 / lamina.tension2 - 1 / lamina.compression2)
    return 2 / (linear + math.sqrt(linear * linear + 4 * square)) if square else math.inf


def respond(plies: Sequence[Ply], forces: ArrayLike, moments: ArrayLike = (0, 0, 0)) -> Response:
    """The laminate under `forces` (N/mm) and `moments` (N mm/mm), each for a unit of width."""
    strain, curvature = np.linalg.solve(abd(plies), np.hstack([forces, moments]).astype(float)).reshape(2, 3)
    heights, faces = _heights(plies).tolist(), []
    for number, (lamina, angle) in enumerate(plies, 1):
        turn = _to_ply_axes(angle)
        for z in heights[number - 1 : number + 1]:
            own = turn @ (strain + z * curvature)
            stress = lamina.stiffness @ own
            faces.append(
                PlyStress(number, angle, z, own, stress, turn.T @ stress, strength_ratio(lamina, stress))
            )
    return Response(strain, curvature, tuple(faces))


def spectrum_scale(face: PlyStress, along: Literal["x", "fibre"] = "x", peak: float = _FELIX_PEAK) -> float:
    """MPa for each unit of a spectrum whose `peak` stands for the design load that stresses `face`."""
    return float((face.stress_xy if along == "x" else face.stress)[0]) / peak
