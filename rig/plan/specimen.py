"""The [specimen] table of a plan. What depends on the type is in `spectra.specimens`."""

from typing import Annotated, Self, cast

from pydantic import AfterValidator, Field, StrictBool, model_validator

from rig.plan.values import Distance, Load
from spectra.documents import Table
from spectra.errors import InputError
from spectra.fracture.compliance import Gauge, Position
from spectra.fracture.geometry import Geometry
from spectra.specimens import CrackedType, SpecimenType, specimen_type


class Specimen(Table):
    id: Annotated[str, Field(min_length=1, max_length=200)] = Field(
        description="the specimen's name, which no other specimen should have"
    )
    type: Annotated[str, AfterValidator(lambda name: specimen_type(name).name)] = Field(
        description="`C(T)`, `M(T)`, `SE(B)`, `ESE(T)`, or `plain` for a part with no crack gauge"
    )
    material: str | None = Field(
        default=None, description="a built-in name, or a material file. A specimen with a crack needs it"
    )
    width: Distance | None = Field(
        default=None, description="W; for an M(T), the full width. A specimen with a crack needs it"
    )
    thickness: Distance | None = Field(default=None, description="B. A specimen with a crack needs it")
    diameter: Distance | None = Field(
        default=None, description="of a round plain specimen, in place of `width` and `thickness`"
    )
    gauge_length: Distance | None = Field(default=None, description="of an extensometer on a plain specimen")
    crack: Distance | None = Field(
        default=None, description="the crack length a at the start. A specimen with a crack needs it"
    )
    guides: StrictBool = Field(
        default=False,
        description="`true` says that anti-buckling guides are fitted, and allows compression on an M(T)",
    )
    net_thickness: Distance | None = Field(default=None, description="the thickness between side grooves")
    notch: Distance | None = Field(
        default=None, description="the length of the machined notch, for the check of a precrack"
    )
    notch_height: Distance | None = Field(default=None, description="the height of that notch")
    gauge: Position | None = Field(
        default=None,
        description="where the COD is measured; by default, the first position of the specimen type",
    )
    gauge_span: Distance | None = Field(
        default=None,
        description="M(T): the distance between the two gauge points; a fifth of the width by default",
    )
    k_polynomial: tuple[float, ...] | None = Field(
        default=None, description="a lab's own coefficients for K, lowest power first"
    )
    compliance_polynomial: tuple[float, ...] | None = Field(
        default=None, description="a lab's own coefficients for the crack length, lowest power first"
    )
    orientation: str | None = Field(default=None, description="for the report, such as `L-T`")
    heat: str | None = Field(default=None, description="the material's heat or batch, for the report")
    environment: str | None = Field(default=None, description="for the report")
    operator: str | None = Field(default=None, description="for the report")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.has_crack:
            if self.crack or self.gauge:
                raise InputError(f"a {self.type} specimen has no 'crack' and no 'gauge'")
            return self
        if self.gauge_length:
            raise InputError("'gauge_length' is for an extensometer on a specimen without a crack")
        for key in ("width", "thickness", "crack", "material"):
            if getattr(self, key) is None:
                raise InputError(f"{key!r} is missing: a {self.type} specimen needs it")
        geometry, gauge = self.geometry, self.cod_gauge
        assert geometry and gauge and self.crack
        gauge.check(geometry)
        if not geometry.shortest - 1e-9 <= self.crack < geometry.longest:
            raise InputError(
                f"'crack' is {self.crack:g} mm, and K holds for this {self.type} only from "
                f"{geometry.shortest:g} to {geometry.longest:g} mm{geometry.length_hint}"
            )
        return self

    @property
    def specimen_type(self) -> SpecimenType:
        return specimen_type(self.type)

    @property
    def has_crack(self) -> bool:
        return isinstance(self.specimen_type, CrackedType)

    @property
    def geometry(self) -> Geometry | None:
        if not (self.has_crack and self.width and self.thickness):
            return None
        return Geometry(self.type, self.width, self.thickness, self.net_thickness, self.k_polynomial)

    @property
    def cod_gauge(self) -> Gauge | None:
        kind = self.specimen_type
        if not (isinstance(kind, CrackedType) and self.width):
            return None
        position = self.gauge or cast(Position, next(iter(kind.gauges)))
        half_span = (self.gauge_span or 0.2 * self.width) / 2 if position == "centre" else None
        return Gauge(position, half_span, self.compliance_polynomial)

    @property
    def section(self) -> float | None:
        """The gross section in mm2. A specimen in bending has none that a stress could refer to."""
        return self.specimen_type.section(self.width, self.thickness, self.diameter)

    @property
    def bar_to_compression(self) -> str | None:
        """Why its force must not go below zero, if it must not."""
        return self.specimen_type.bar_to_compression(self.guides)

    @property
    def bar_to_zero(self) -> str | None:
        """Why its force must stay above zero while it is cycled or parked, if it must."""
        if self.specimen_type.needs_contact:
            return f"the {self.type} specimen would lose contact with its supports: keep the force above zero"
        return None

    def force(self, load: Load) -> float:
        """A force or a stress in kN; the rate of one in kN/s."""
        if not load.kind.startswith("stress"):
            return load.value
        if self.section is None:
            raise InputError(
                f"a stress needs a section, and this {self.type} specimen has none: write a force"
            )
        return load.value * self.section / 1000
