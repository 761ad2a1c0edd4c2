"""What a column's name says that it holds, in English, German and French."""

import re
import unicodedata
from functools import lru_cache

from spectra.formats.headings import FORCE, TIME
from spectra.formats.table import Column, Table

#: Each meaning, and how it is written: in lower case, without accents, and with a blank between words.
_WORDS = {
    "force": r"(?:force|load|kraft)(?!s? ?(?:line|point|case|block|rate|ratio|cycle|cell no))"
    r"|\b(?:charge|effort|fuerza)\b|^last$|(?:ober|unter|pruf|mittel)last\b|\blastamplitude|하중",
    "stress": r"stress(?! ratio)|spannung(?!sverh)|contrainte|^(?:s|sigma|σ) ?(?:a|m|max|min)?$",
    "strain": r"strain(?! (?:rate|ratio))|dehnung(?!s?(?:rate|verh))|deformation|^(?:eps|epsilon|ε)\b",
    "displacement": r"displacement|position|stroke|crosshead|extension|weg\b|deplacement|allongement",
    "time": r"\b(?:time|timestamp|date|datum|temps|duree|heure|tiempo|tempo|время)\b|zeit\b|시간|时间|時間",
    "cycles": r"cycles?\b|zykl(?:en|us)|lastspiel|lastwechsel|schwingspiel",
    "max": r"\b(?:max|maxi|maxim(?:um|a|ale?)|[spf]max|peak|crete)\b|^(?:ober|maximal)\w+$",
    "min": r"\b(?:min|mini|minim(?:um|a|ale?)|[spf]min|valley|trough|creux)\b|^(?:unter|minimal)\w+$",
    "amplitude": r"amplitude|\bamp\b|\bampl\b|ausschlag|alternating|alternee|^(?:s|sigma|σ|eps|ε) ?a$",
    "range": r"\brange\b|schwingbreite|etendue|\bdelta\b|δ|double amplitude|doppelamplitude|peak to peak",
    "mean": r"\b(?:mean|average|moyenn?e?)\b|\bmittel|^(?:s|sigma|σ) ?m$",
    "ratio": r"\bratio\b|verhaltnis|rapport|^r$|^r (?:value|wert)$",
    "command": r"command|\bcmd\b|set ?point|demand|target|\bsoll|consigne|\berror\b|fehler|erreur",
    "total": r"\btotale?\b|gesamt",
}
_MEANINGS = {meaning: re.compile(words) for meaning, words in _WORDS.items()}
QUANTITIES = frozenset(("force", "stress", "strain", "displacement"))
STATISTICS = frozenset(("max", "min", "amplitude", "range", "mean", "ratio"))


def words_of(name: str) -> str:
    """A name as the table above writes it: "MaxKraft_Prüfling" becomes "max kraft prufling"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:200]).casefold()
    bare = "".join(c for c in unicodedata.normalize("NFD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", bare)))


@lru_cache(maxsize=1024)
def meanings(name: str) -> frozenset[str]:
    """Such as {"force", "max"} for "Kraft:Maximum"."""
    words = words_of(name)
    found = {meaning for meaning, pattern in _MEANINGS.items() if pattern.search(words)}
    if "range" in found:  # "double amplitude", "peak to peak"
        found -= {"amplitude", "max"}
    return frozenset(found)


def without_extreme(name: str) -> str:
    """What a maximum and its minimum share: "load" of "Max Load", and "spannung" of "Oberspannung"."""
    words = re.sub(r"^(?:ober|unter|maximal|minimal)(?=\w{3})", "", words_of(name))
    return " ".join(word for word in words.split() if not meanings(word) & {"max", "min"})


def columns_meaning(table: Table, *wanted: str, but: frozenset[str] | set[str] = frozenset()) -> list[Column]:
    """The columns of numbers whose names have all the `wanted` meanings, and none of those in `but`."""
    numeric = (column for column in table.columns if not column.is_text)
    return [c for c in numeric if meanings(c.name) >= set(wanted) and not meanings(c.name) & but]


def has_force_unit(column: Column) -> bool:
    """Whether the column states a unit of force."""
    return bool(FORCE.fullmatch(column.unit or ""))


def is_time(column: Column) -> bool:
    """Whether the column's unit or name says that it is a time or a date."""
    return not has_force_unit(column) and (
        bool(TIME.fullmatch(column.unit or "")) or "time" in meanings(column.name)
    )
