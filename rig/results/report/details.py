"""What a report says that no record knows: the lab, the customer and the job. docs/how-to/report.md lists the keys."""

import base64
from pathlib import Path
from typing import Annotated

from pydantic import Field

from rig.station.calibration import CalibratedInstrument, Day, Words
from spectra.documents import Table, load
from spectra.errors import InputError

_LOGO_TYPES = {".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".svg": "image/svg+xml"}
_LARGEST_LOGO = 5_000_000  # bytes

Lines = Annotated[str, Field(max_length=5000)]


class Lab(Table):
    name: Words = ""
    address: Lines = ""
    accreditation: Words = ""
    logo: Annotated[str, Field(pattern=r"^[^\x00]*$")] = ""


class Details(Table):
    number: Words = ""
    customer: Lines = ""
    order: Words = ""
    items: Lines = ""
    received: Day | None = None
    method: Lines = ""
    environment: Lines = ""
    deviations: Lines = ""
    tested_by: Words = ""
    approved_by: Words = ""
    lab: Lab = Field(default_factory=Lab)
    #: Full names, by the login names that records hold.
    people: dict[str, Words] = Field(default_factory=dict)
    instrument: tuple[CalibratedInstrument, ...] = ()


def load_details(path: Path) -> Details:
    """The lab's `logo` comes back as the address of an image that needs no file."""
    details = load(path, Details)
    if not details.lab.logo:
        return details
    logo = path.parent / details.lab.logo
    if logo.suffix.lower() not in _LOGO_TYPES or not logo.is_file() or logo.stat().st_size > _LARGEST_LOGO:
        cause = f"{logo} must be a .png, .jpg or .svg file of at most {_LARGEST_LOGO // 1_000_000} MB"
        raise InputError(cause, path, "lab, logo")
    address = f"data:{_LOGO_TYPES[logo.suffix.lower()]};base64,{base64.b64encode(logo.read_bytes()).decode()}"
    return details.model_copy(update={"lab": details.lab.model_copy(update={"logo": address})})
