"""Cycles at a stress intensity that the plan gives, whatever the crack's length."""

import math
from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from rig.plan.cursor import Visit
from rig.plan.programme import Stage
from rig.plan.step import Fault
from rig.plan.values import Ratio, Strength
from rig.steps.cycling import Lasting
from spectra.documents import measured
from spectra.errors import InputError
from spectra.sequence import Floats

_STEEPEST = -0.08  # /mm: E647's bound on a K-decreasing test


class UnderKControl(Lasting):
    def intensities(self, start: float, crack: float) -> tuple[float, float]:
        """Kmax and Kmin at the length `crack`, in a visit that began at the length `start`."""
        raise NotImplementedError

    def follows_k(self, stage: Stage) -> bool:
        return True

    def scaling(self, stage: Stage, visit: Visit, crack: float) -> tuple[Floats, Floats]:
        per_kn = stage.programme.k_per_kn(crack)
        peak, valley = (stage.programme.zero + k / per_kn for k in self.intensities(visit.crack, crack))
        return valley, peak - valley


class KControl(UnderKControl):
    """Cycles at `ΔK = dk * exp(gradient * growth)`, with a constant `ratio` or a constant `kmax`."""

    dk: Strength = Field(description="ΔK at the start")
    gradient: Annotated[float, measured("gradient"), Field(ge=-2, le=2)] | None = Field(
        None, description='the normalised K gradient, such as `"-0.08 /mm"`. Without it, ΔK is constant'
    )
    ratio: Ratio | None = Field(None, description="a constant load ratio R; or give `kmax`")
    kmax: Strength | None = Field(None, description="a constant Kmax")

    ENDS: ClassVar[frozenset[str]] = frozenset({"cycles", "time", "crack", "rate", "dk", "failure"})

    @model_validator(mode="after")
    def _has_mean(self) -> Self:
        if (self.kmax is None) == (self.ratio is None):
            raise InputError("give either 'ratio' or 'kmax'")
        return self

    def intensities(self, start: float, crack: float) -> tuple[float, float]:
        dk = self.dk * math.exp((self.gradient or 0.0) * (crack - start))
        if self.kmax is not None:
            return self.kmax, self.kmax - dk
        assert self.ratio is not None
        kmax = dk / (1 - max(self.ratio, 0.0))
        return kmax, kmax * self.ratio

    def faults(self, stage: Stage) -> Iterator[Fault]:
        yield from super().faults(stage)
        last, compression = self.until.dk, stage.programme.plan.specimen.bar_to_compression
        if last and (last - self.dk) * (self.gradient or 0) <= 0:
            yield (*stage.key, "until"), "the gradient never takes dK to this value"
        if compression and (last or 0) > (self.kmax or math.inf):
            yield (*stage.key, "until"), f"a dK above 'kmax' takes the load below zero, and {compression}"

    def doubts(self, stage: Stage) -> Iterator[str]:
        if self.ratio is not None and (self.gradient or 0) < _STEEPEST - 1e-9:
            yield f"E647 allows a gradient no steeper than {_STEEPEST} /mm"

    def crack_end(self, visit: Visit) -> float:
        end = super().crack_end(visit)
        if self.until.dk and self.gradient:
            return min(end, visit.crack + math.log(self.until.dk / self.dk) / self.gradient)
        return end

    def has_reached_rate(self, rate: float) -> bool:
        if (self.gradient or 0) < 0:
            return rate <= (self.until.rate or -math.inf)
        return super().has_reached_rate(rate)

    def description(self, stage: Stage) -> str:
        gradient = f"; gradient {self.gradient:g} /mm" if self.gradient else ""
        mean = f"R {self.ratio:g}" if self.kmax is None else f"Kmax {self.kmax:.5g} MPa√m"
        return f"ΔK {self.dk:.5g} MPa√m{gradient}; {mean}"
