"""Growth laws, scatter and retardation fitted to tests, and the material that holds the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spectra.errors import InputError
from spectra.fracture.geometry import Floats, Geometry
from spectra.fracture.reduction import Rates
from spectra.materials import Growth, Material, Retardation, Scatter
from spectra.units import UNITS

__all__ = ["LawFit", "fit_dmin", "fit_law", "fit_retardation", "fitted_material"]

LawName = Literal["paris", "forman", "paper"]
_FARTHEST_KC = 20  # times the largest Kmax: beyond it the law's last term is as good as constant


@dataclass(frozen=True)
class LawFit:
    """A law in mm a cycle (or a flight) and MPa*sqrt(m), fitted to `points` rates within `dk_range`.

    `scatter` is the standard deviation of log10 rate about the law, and `m_error` the standard error
    of m. `log_z` is each specimen's mean log10(measured / law); its variance needs two specimens.
    """

    law: LawName
    c: float
    m: float
    k0: float | None
    kc: float | None
    m_error: float
    scatter: float
    points: int
    dk_range: tuple[float, float]
    log_z: dict[str, float]
    variance_log_z: float | None
    per: str
    notes: tuple[str, ...]

    def rate(self, dk: ArrayLike, ratio: ArrayLike = 0.0) -> Floats:
        """The fitted rate: zero at or below the threshold, and infinite from Kc on."""
        share = 1 - np.maximum(ratio, 0.0)
        drive, room = _terms(np.asarray(dk, dtype=float), share, self.k0, self.kc)
        with np.errstate(divide="ignore"):
            return np.asarray(self.c * np.maximum(drive, 0) ** self.m / np.maximum(room, 0))


def _terms(dk: Floats, share: Floats, k0: float | None, kc: float | None) -> tuple[Floats, Floats]:
    """Each law is C drive^m / room. `share` is 1 - R."""
    return dk - (k0 or 0.0) * share, share * kc - dk if kc else np.ones_like(dk)


def fit_law(
    rates: Rates | Sequence[Rates],
    law: LawName = "paris",
    dk_range: tuple[float, float] = (0.0, math.inf),
    k0: float | None = None,
    kc: float | None = None,
) -> LawFit:
    """Fit a law to the valid rates within `dk_range`, so that log Z has mean 0 and the least variance.

    `k0` (the paper's law) and `kc` (that and Forman's) are fitted unless given. K is in MPa*sqrt(m).
    """
    tests = [rates] if isinstance(rates, Rates) else list(rates)
    if law not in ("paris", "forman", "paper"):
        raise InputError(f"{law!r} is no law that can be fitted; known: paris, forman, paper")
    if len({test.per for test in tests}) != 1:
        raise InputError("give one or more sets of rates, all of them a cycle or all of them a flight")
    used = [test.valid & (test.dk >= dk_range[0]) & (test.dk <= dk_range[1]) for test in tests]
    dk, kmax, rate = (
        np.concatenate([getattr(test, name)[mask] for test, mask in zip(tests, used, strict=True)])
        for name in ("dk", "kmax", "rate")
    )
    k0, kc = k0 if law == "paper" else None, kc if law != "paris" else None
    free = np.array([law == "paper" and k0 is None, law != "paris" and kc is None])
    constants = 2 + int(free.sum())
    if len(dk) < constants:
        raise InputError(f"the {law} law needs {constants} or more valid rates; there are {len(dk)}")
    if dk.max() < 1.02 * dk.min():
        raise InputError("dK is all but constant, so no law can be fitted")
    least, most = float(kmax.min()), float(kmax.max())
    if (k0 is not None and not 0 <= k0 < least) or (kc is not None and not kc > most):
        raise InputError(f"K0 must be below, and Kc above, every Kmax: {least:.4g} to {most:.4g}")

    def limits(guess: Floats) -> tuple[float | None, float | None]:
        """K0 and Kc from the logarithms of their distances to the data."""
        low, high = np.exp(guess[[0, -1]]).tolist() if free.any() else (0.0, 0.0)
        return least * (1 - low) if free[0] else k0, most * (1 + high) if free[1] else kc

    def line(guess: Floats) -> tuple[Floats, Floats, Floats]:
        drive, room = _terms(dk, dk / kmax, *limits(guess))
        design, y = np.column_stack([np.ones(len(dk)), np.log10(drive)]), np.log10(rate * room)
        solution = np.linalg.lstsq(design, y)[0]
        return solution, y - design @ solution, design

    guess, notes = np.empty(0), []
    if free.any():
        low, high = np.log([1e-4, 1e-4])[free], np.log([1, _FARTHEST_KC - 1])[free]
        starts = map(np.array, product(*np.linspace(low, high, 9)[1:-1].T))
        start = min(starts, key=lambda trial: float(np.sum(line(trial)[1] ** 2)))
        from scipy.optimize import least_squares  # slow to load, and the end of a test does not need it

        guess = least_squares(lambda trial: line(trial)[1], start, bounds=(low, high), xtol=1e-12).x
    (log_c, m), residual, design = line(guess)
    k0, kc = limits(guess)
    if not 0 < m <= 20:
        raise InputError(f"the rates follow no growth law: its exponent would be {m:.3g}")
    if free[1] and (kc or 0) > 3 * most:
        notes.append(f"Kc is poorly known: the rates end at Kmax {most:.3g}, far below it. Give Kc if known.")
    if free[0] and (k0 or 0) < least / 2:
        notes.append(f"K0 is poorly known: the rates begin at Kmax {least:.3g}, far above it.")
    if left_out := sum(map(len, tests)) - len(dk):
        notes.append(f"{left_out:,} rates are invalid or outside the range, and were not fitted.")

    drive, room = _terms(dk, dk / kmax, k0, kc)
    design = np.column_stack([design, (dk / kmax / np.array([drive, room])).T[:, free]])
    scatter = math.sqrt(residual @ residual / max(len(dk) - constants, 1))
    names = np.repeat([test.specimen or str(i + 1) for i, test in enumerate(tests)], [u.sum() for u in used])
    log_z = {str(name): float(residual[names == name].mean()) for name in dict.fromkeys(names)}
    return LawFit(
        law,
        float(10**log_c),
        float(m),
        k0,
        kc,
        scatter * float(np.linalg.norm(np.linalg.pinv(design)[1])),
        scatter,
        len(dk),
        (float(dk.min()), float(dk.max())),
        log_z,
        float(np.var(list(log_z.values()), ddof=1)) if len(log_z) > 1 else None,
        tests[0].per,
        tuple(notes),
    )


def fit_dmin(
    geometry: Geometry,
    material: Material,
    crack: float,
    forces: tuple[float, float, float],
    cycles: ArrayLike,
    lengths: ArrayLike,
    z: float = 1.0,
) -> float:
    """The Dmin that best gives the `lengths` read `cycles` after one overload at `crack`.

    `forces` are the overload, and the peak and valley that follow it. Give readings to well past the
    overload's zone, and the specimen's own `z`. Lengths are in mm, and forces in kN.
    """
    from spectra.fracture.growth import Crack

    overload, peak, valley = forces
    counts, lengths = np.asarray(cycles, dtype=np.int64), np.asarray(lengths, dtype=float)
    if not overload > peak > max(valley, 0):
        raise InputError("the overload must be above the peak, and the peak above zero and the valley")
    if not 0 < len(counts) == len(lengths) or np.any(np.diff(counts, prepend=0) <= 0):
        raise InputError("give a length for each count of cycles after the overload, in rising order")
    piece = np.tile([peak, valley], 20_000).astype(float)

    def misfit(dmin: float) -> float:
        fixed = (material.retardation or Retardation()).model_copy(
            update={"d_intercept": dmin, "d_slope": 0.0}
        )
        model, grown = (
            Crack(geometry, material.model_copy(update={"retardation": fixed}), crack, z, "paper"),
            [],
        )
        model.apply([overload, valley])
        for points in 2 * np.diff(counts, prepend=0):
            for done in range(0, points, piece.size):
                model.apply(piece[: points - done])
            grown.append(model.length)
        return float(np.sum((grown - lengths) ** 2))

    # Below some Dmin the crack simply stops and the misfit is flat, so bracket the least first.
    trials = np.linspace(0.1, 1, 10)
    best = trials[np.argmin([misfit(float(trial)) for trial in trials])]
    bounds = (max(best - 0.1, 0.1), min(best + 0.1, 1.0))
    from scipy.optimize import minimize_scalar

    return float(minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 1e-5}).x)


def fit_retardation(percent: ArrayLike, dmin: ArrayLike, like: Retardation | None = None) -> Retardation:
    """The line of Dmin against per cent of overload. The other constants are those of `like`."""
    percent, dmin = np.asarray(percent, dtype=float), np.asarray(dmin, dtype=float)
    if len(np.unique(percent)) < 2:
        raise InputError("Dmin against overload needs overloads of two or more sizes")
    slope, intercept = np.polyfit(percent, dmin, 1).tolist()
    if not slope < 0:
        raise InputError("Dmin does not fall as the overload rises, so the model does not fit these tests")
    return (like or Retardation()).model_copy(update={"d_intercept": intercept, "d_slope": -slope})


def fitted_material(
    base: Material, fit: LawFit, source: str, retardation: Retardation | None = None
) -> Material:
    """`base` with the fitted law, Kc and scatter. `spectra.materials.material_text` writes it as a file."""
    if fit.per != "cycle":
        raise InputError("rates a flight belong to one spectrum, and cannot become a material's law")
    low, high = fit.dk_range
    growth = Growth.model_construct(
        law=fit.law,
        rate_unit=UNITS["growth rate"],
        k_unit=UNITS["intensity"],
        c=fit.c,
        m=fit.m,
        k0=fit.k0,
        source=" ".join([f"{source} Fitted to {fit.points} rates, dK {low:.3g} to {high:.3g}.", *fit.notes]),
    )
    scatter = base.scatter if fit.variance_log_z is None else Scatter(variance=fit.variance_log_z)
    changes: dict[str, object] = {"growth": growth, "toughness": fit.kc or base.toughness, "scatter": scatter}
    changes["retardation"] = retardation or base.retardation
    return base.model_copy(update=changes | {"source": f"Crack growth: {source} Otherwise: {base.source}"})
