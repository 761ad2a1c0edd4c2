"""TOML documents (plans, stations, materials, missions) read into checked models.

A mistake is reported with its file, line, key and cause. An unknown key is a mistake.
"""

import difflib
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, model_validator

from spectra.errors import InputError
from spectra.formats.decoding import open_text
from spectra.units import quantity

MAX_BYTES = 4_000_000
MAX_KEY_PARTS = 16  # tomllib's time and memory grow with the square of a dotted key's parts
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?|' r"'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]++){{{MAX_KEY_PARTS}}}")
Key = Sequence[str | int]
Model = TypeVar("Model", bound=BaseModel)


def is_stored(info: ValidationInfo) -> bool:
    """Whether a model is being restored from its own dump, whose numbers are already in our units."""
    return bool(info.context and info.context.get("stored"))


def measured(kind: str) -> BeforeValidator:
    """Annotates a float field that is written with a unit of `kind` (see `spectra.units.UNITS`)."""

    def convert(value: object, info: ValidationInfo) -> object:
        return value if is_stored(info) else quantity(value, kind)

    return BeforeValidator(convert)


Force = Annotated[float, measured("force")]
Length = Annotated[float, measured("length")]
Time = Annotated[float, measured("time")]
Stress = Annotated[float, measured("stress")]
Frequency = Annotated[float, measured("frequency")]
Intensity = Annotated[float, measured("intensity")]
GrowthRate = Annotated[float, measured("growth rate")]
Percent = Annotated[float, measured("percent")]


class _UnknownKeyError(ValueError):
    def __init__(self, key: str, known: list[str]) -> None:
        self.key = key
        near = difflib.get_close_matches(key.lower(), known, n=1)
        super().__init__(
            f"unknown key; did you mean {near[0]!r}?" if near else f"unknown key; known: {', '.join(known)}"
        )


class Table(BaseModel):
    """A TOML table: frozen, and with no unknown key, NaN or infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return cls.refuse_unknown_keys(data)

    @classmethod
    def refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise _UnknownKeyError(str(key), known)
        return data


def read_text(path: Path) -> str:
    """The text of a document as an editor on any system may have saved it."""
    try:
        with open_text(path) as file:
            text = file.read(MAX_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", path) from None
    if len(text) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // 1_000_000} MB for a TOML file", path)
    return text.rstrip("\x1a")


def load(path: Path, model: type[Model]) -> Model:
    """Read the TOML file at `path` as a `model`."""
    return parse(read_text(path), model, path)


def parse(text: str, model: type[Model], path: Path) -> Model:
    """Check TOML `text` as a `model`; `path` names it in errors."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    if long := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, long.start()) + 1
        raise InputError(f"a key has more than the limit of {MAX_KEY_PARTS} parts", path, f"line {line}")
    try:
        data = tomllib.loads(text)
    except ValueError as error:
        hint = "; replace the curly quotes by straight ones" if re.search("[“”]", text) else ""
        if "\xa0" in text:
            hint = "; replace the no-break spaces by plain ones"
        if "Unescaped" in str(error) or "hex value" in str(error):
            hint = "; write a Windows path in single quotes"
        raise InputError(f"is not valid TOML: {error}{hint}", path) from None
    except RecursionError:
        raise InputError("is nested too deeply", path) from None
    try:
        return model.model_validate(data)
    except ValidationError as error:
        key, cause = _explain(error.errors()[0], data)
        raise InputError(cause, path, place_of(text, key)) from None


def restore(data: object, model: type[Model]) -> Model:
    """Rebuild a model from `model_dump(mode="json", by_alias=True, exclude_none=True)`."""
    return model.model_validate(data, context={"stored": True})


def _explain(error: Any, data: Any) -> tuple[Key, str]:
    key: list[str | int] = []
    for part in error["loc"]:  # pydantic puts the names of union members among the keys
        if (isinstance(data, dict) and part in data) or (
            isinstance(data, list) and isinstance(part, int) and part < len(data)
        ):
            key.append(part)
            data = data[part]
    context = error.get("ctx", {})
    match error["type"]:
        case "missing":
            last = error["loc"][-1]
            return key, f"{last!r} is missing" if isinstance(last, str) else "has too few values"
        case "value_error" if isinstance(context["error"], _UnknownKeyError):
            return [*key, context["error"].key], str(context["error"])
        case "value_error":
            return key, str(context["error"])
        case "union_tag_invalid":
            tag = context["discriminator"].strip("'")
            return [*key, tag], f"{context['tag']!r} is unknown; known: {context['expected_tags']}"
        case "union_tag_not_found":
            return key, f"{context['discriminator']} is missing"
        case "model_type" | "model_attributes_type" | "dict_type":
            return key, "should be a table"
    return key, error["msg"].removeprefix("Input ")


def place_of(text: str, key: Key) -> str:
    """Name a place as its author sees it: ("step", 2, "peak") becomes "line 31, step 3, peak"."""
    words = ", ".join(
        f"{part} {after + 1}" if isinstance(after, int) else str(part)
        for part, after in zip(key, [*key[1:], None], strict=False)
        if not isinstance(part, int)
    )
    lines = dict(_key_lines(text))
    line = next((lines[tuple(key[:n])] for n in range(len(key), 0, -1) if tuple(key[:n]) in lines), None)
    return f"line {line}, {words}" if line else words


def _key_lines(text: str) -> Iterator[tuple[tuple[str | int, ...], int]]:
    table: tuple[str | int, ...] = ()
    counts: dict[tuple[str | int, ...], int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            table, names = (), header[2].split(".")
            for depth, name in enumerate(names, 1):
                table = (*table, name)
                if header[1] == "[[" and depth == len(names):
                    counts[table] = counts.get(table, -1) + 1
                if table in counts:
                    table = (*table, counts[table])
            yield table, number
        elif entry := re.match(r"\s*([\w-]+)\s*[=.]", line):
            yield (*table, entry[1]), number
