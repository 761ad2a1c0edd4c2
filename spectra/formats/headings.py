"""Tells names from units in headings. It only recognises a unit; `spectra.units` converts it."""

import re

FORCE = re.compile(r"(?:da|[kKM])?N|kn|(?i:lbs?|lbf|kips?|kgf|tf|tonf|(?:kilo)?newtons?)")
TIME = re.compile(r"s|ms|µs|us|h|(?i:secs?|seconds?|msec|min|minutes?|hrs?|hours?)")
_OTHER = (
    r"[kMG]?Pa|[mcµμu]?m|in|mils?|m?V|mA|g|kg|k?Nm|Nmm|°[CF]?|%|[µμu][eε]|(?i:mpa|ksi|psi|bar|inch(?:es)?|k?hz"
    r"|k?cycles?|zyklen|segments?|segmente|counts?|deg|rad|volts?|(?:micro|u)?strain|unitless|none|percent)"
)
_ATOM = rf"(?:(?:sqrt|√)\(?)?(?:{FORCE.pattern}|{TIME.pattern}|{_OTHER})\)?(?:[23²³]|\^-?[\d.]+)?"
_UNIT = re.compile(rf"(?:1/)?{_ATOM}(?:[*/·\- ]{_ATOM}|√m){{0,3}}")
_NO_UNIT = {"", "-", "--", "1", "none", "unitless"}
# The last brackets, which may hold one pair themselves: "Load(8800 (0,1):Load) (kN)", "K (MPa sqrt(m))".
_BRACKETED = re.compile(r"(.*?)[\s,_]*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_JOINT = re.compile(r" in |\s*[,/]\s*|[_ ]")
# As the last word of a heading these are part of its name: "total cycles", "block_min", "channel m".
_WORDS = re.compile(r"(?i:k?cycles?|zyklen|segment[se]?|counts?|min|strain|none|bar|percent)|[hm]")
# A heading in capitals writes seconds as "S". After any other name, that may be a stress.
_TIME_NAME = re.compile(r"(?i)\b(?:time|temps|t)\b|zeit\b")
_LOWER_CASE = {"kn": "kN", "mpa": "MPa"}


def is_unit(text: str) -> bool:
    """Whether this is a unit that test machines write."""
    return len(text) < 30 and bool(_UNIT.fullmatch(text))


def is_unit_cell(cell: str) -> bool:
    """Whether this cell says that its row is the row of units."""
    return is_unit(cell.strip("[]() ")) or is_unit(cell) or (cell[:1], cell[-1:]) == ("[", "]")


def unit_of(cell: str) -> str | None:
    """The unit in a cell of the row of units."""
    unit = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()") else cell
    return None if unit.lower() in _NO_UNIT else _LOWER_CASE.get(unit.lower(), unit)


def split_heading(heading: str) -> tuple[str, str | None]:
    """The name and unit in `Force (kN)`, `Force [kN]`, `force_kN` or `Force / kN`."""
    if len(heading) > 200:
        return heading, None
    if found := _BRACKETED.fullmatch(heading):
        inside = (found[2] if found[2] is not None else found[3]).strip()
        if inside in ("S", "MS") and _TIME_NAME.search(found[1]):
            inside = inside.lower()
        # "(x1000)" or "(10^3 N)" is no unit that we know, but must not be lost either.
        if (
            found[2] is not None
            or is_unit(inside)
            or inside == "-"
            or re.match(r"[x\u00d7*]? ?1[0e]", inside)
        ):
            return found[1], unit_of(inside)
        return heading, None
    for joint in _JOINT.finditer(heading):
        name, unit = heading[: joint.start()], heading[joint.end() :]
        if name and is_unit(unit) and not _WORDS.fullmatch(unit) and not is_unit(heading):
            return name, unit_of(unit)
    return heading, None
