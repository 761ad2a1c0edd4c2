"""An [[instrument]] table: what a calibration certificate says of a load cell, a gauge or a micrometer."""

from datetime import date, timedelta
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from spectra.documents import Table
from spectra.errors import InputError
from spectra.units import quantity_of

USUAL_INTERVAL = timedelta(days=365)  # between calibrations


def _not_a_number(day: object) -> object:
    if isinstance(day, int | float):
        raise InputError("write a date, such as 2026-03-31")
    return day


def _has_unit(uncertainty: str | float) -> str | float:
    size = (
        quantity_of(uncertainty, "percent", "force", "length")[0]
        if isinstance(uncertainty, str)
        else uncertainty
    )
    if size <= 0:
        raise InputError("must be above zero")
    return uncertainty


Day = Annotated[date, BeforeValidator(_not_a_number)]
Words = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value),
    Field(max_length=200),
]


class CalibratedInstrument(Table):
    """`measures` is the name of a signal or of a gauge, or "crack", or "sizes" for those of the specimen.

    `uncertainty` is the expanded one, with k = 2: per cent of the reading, a force or a length. A bare number is in
    the unit of a signal of any other quantity.
    """

    measures: Words = Field(
        description="a signal, such as `force` or `cod`; a gauge's name; `sizes` for the micrometer; or "
        "`crack` for a crack length that does not come from compliance"
    )
    name: Words = Field(default="", description="as on its certificate")
    serial: Words = Field(default="", description="its serial number")
    accuracy_class: Words = Field(default="", description="as on its certificate")
    certificate: Words = Field(default="", description="the certificate's number")
    uncertainty: Annotated[str | float, AfterValidator(_has_unit)] | None = Field(
        default=None, description="expanded, with k = 2: in per cent of the reading, or a force, or a length"
    )
    calibrated: Day | None = Field(default=None, description="the date of its last calibration")
    calibration_due: Day | None = Field(default=None, description="by default, a year after `calibrated`")

    @property
    def due(self) -> date | None:
        """By default, a year after its calibration."""
        return self.calibration_due or (self.calibrated and self.calibrated + USUAL_INTERVAL)

    def share_of(self, reading: float, kind: str) -> float | None:
        """The uncertainty as a share of a `reading` of this kind, in kN or mm. None if it is not stated so."""
        if not isinstance(self.uncertainty, str) or not reading:
            return None
        size, stated = quantity_of(self.uncertainty, "percent", "force", "length")
        if stated == "percent":
            return size / 100
        return size / abs(reading) if stated == kind else None
