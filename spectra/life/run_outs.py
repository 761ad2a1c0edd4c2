"""The lives in a table of coupons, and which of them are run-outs, however a lab marks them."""

import re

import numpy as np
from numpy.typing import NDArray

from spectra.errors import InputError
from spectra.formats import Column, Table
from spectra.formats.meanings import words_of
from spectra.sequence import Floats

Flags = NDArray[np.bool_]

# As `words_of` writes them.
_RAN_OUT = re.compile(
    r"\b(?:r[ua]n ?outs?|surviv(?:ed|or|al)|un(?:broken|failed)|suspended"
    r"|(?:no|not|did not) (?:fail\w*|br[eo]a?k\w*|fractur\w*)"
    r"|durchlae?ufer|(?:kein|ohne) bruch|nicht gebrochen"
    r"|non (?:rompue?s?|rupture|cassee?)|(?:sans|pas de) rupture)\b"
    r"|^(?:r ?o|dnf|dl|nr|stopped|intact|censored|no cracks?|kein anriss)$"  # in a longer remark these may mean more
)
_BROKE = re.compile(
    r"\b(?:fail(?:ed|ure)?|broken?|fractured?|cracked|bruch|gebrochen|ausfall|ruptured?|rompue?)\b"
)
_YES = {"1", "yes", "y", "true", "x", "ja", "j", "wahr", "oui", "vrai"}
_NO = {"0", "no", "n", "false", "nein", "falsch", "non", "faux", "-"}
_OUTCOME = re.compile(
    r"result|status|state|outcome|ergebnis|befund|resultat|etat|(?:censor|zensier|censur)\w*|event"
)
#: A life such as ">1e7", "10000000+" or "1e7 (run-out)".
_MARKED_LIFE = re.compile(r"([>≥]=?)? *(\d[\d.,' ]*?(?:[eE]\+?\d+)?) *([+*→]|->|\(?[^\W\d][^\d]*)?")


def lives_in(table: Table, column: Column, limit: float | None, notes: list[str]) -> tuple[Floats, Flags]:
    """The lives, and whether each is a run-out. So is any life of `limit` or more."""
    lives, stopped = _marked_lives(table, column)
    marks = [
        found
        for other in table.columns
        if other is not column and (found := _marks(table, other, lives, notes))
    ]
    for name, ran_out in marks:
        if (ran_out & ~stopped).any():
            notes.append(f"Column {name} marks {np.count_nonzero(ran_out)} run-outs.")
        stopped |= ran_out
    if limit:
        return lives, stopped | (lives >= limit)
    longest = lives == lives.max()
    if not (marks or stopped.any()) and longest.sum() > 1:
        if re.fullmatch(r"[1-5]0{6,}", f"{lives.max():.0f}"):  # no two coupons break at such a count
            notes.append(f"Several lives are exactly {lives.max():g}, and are taken as run-outs.")
            return lives, longest
        notes.append(f"Several lives are exactly {lives.max():g}, but none is marked as a run-out.")
    return lives, stopped


def _marked_lives(table: Table, column: Column) -> tuple[Floats, Flags]:
    lives, stopped = column.values.copy(), np.zeros(len(table), bool)
    for row in np.flatnonzero(~np.isfinite(lives)).tolist():
        found = _MARKED_LIFE.fullmatch(column.cell(row)[:60])
        before, number, after = found.groups("") if found else ("", "", "")
        if not (before or after in ("+", "*", "→", "->") or _RAN_OUT.search(words_of(after))):
            break
        if re.fullmatch(r"\d{1,3}(?:[.,' ]\d{3}){2,}", number):
            number = re.sub(r"\D", "", number)
        if not re.fullmatch(r"\d+(?:[.,]\d{1,2})?(?:[eE]\+?\d+)?", number):
            break
        lives[row], stopped[row] = float(number.replace(",", ".")), True
    if not np.isfinite(lives).all():
        row = int(np.argmin(np.isfinite(lives)))
        cause = f"{column.cell(row)[:60]!r} in column {table.listed([column])} is no life"
        raise InputError(cause, table.path, table.place(row))
    return lives, stopped


def _marks(table: Table, column: Column, lives: Floats, notes: list[str]) -> tuple[str, Flags] | None:
    """The column's name, and the run-outs that it marks. None if it says nothing of them."""
    name, cells = words_of(column.name), [cell.lower() for cell in column.text]
    words = [words_of(cell) for cell in cells]
    says_ran_out = np.array([bool(_RAN_OUT.search(each)) for each in words])
    says_broke = np.array([bool(_BROKE.search(_RAN_OUT.sub("", each))) for each in words])
    yes, no = (np.isin(cells, list(marks)) for marks in (_YES, _NO))
    empty, listed = np.array(cells) == "", table.listed([column])
    if _RAN_OUT.fullmatch(name) and name not in ("nr", "ro", "dl", "censored"):
        ran_out, known = says_ran_out | yes, yes | no | empty
    elif _BROKE.fullmatch(name):
        ticked = not (no | says_ran_out).any() and set(cells) <= {"x", ""}
        ran_out, known = says_ran_out | no | (empty & ticked), yes | no | ticked
    elif (_OUTCOME.fullmatch(name) or _BROKE.search(name)) and (yes | no | empty).all() and yes.any():
        return listed, _told_by_lives(table, column, yes, lives, notes)
    elif _OUTCOME.fullmatch(name) and (
        name in ("result", "status", "outcome") or (says_broke | says_ran_out).any()
    ):
        ran_out, known = says_ran_out, (empty | no) & (not says_broke.any())
    elif says_ran_out.any() and not re.search("specimen|coupon|sample|probe|eprouvette|^id$|name", name):
        ran_out, known = says_ran_out, np.ones(len(cells), bool)  # remarks
    else:
        return None
    if (unclear := ~(known | says_ran_out | says_broke) | (says_ran_out & says_broke)).any():
        row = int(unclear.argmax())
        cause = f'{column.cell(row)!r} does not tell whether the coupon broke: write "failed" or "runout"'
        raise InputError(cause, table.path, table.place(row))
    return listed, ran_out


def _told_by_lives(table: Table, column: Column, ones: Flags, lives: Floats, notes: list[str]) -> Flags:
    """Labs differ on whether 1 means broken. Run-outs are the coupons that lasted longest."""
    if ones.all():
        return np.zeros(len(ones), bool)
    longer = float(np.mean(np.sign(lives[ones][:, None] - lives[~ones])))
    if abs(longer) >= 0.8:
        notes.append(
            f"In column {table.listed([column])}, the lives show that {int(longer > 0)} means a run-out."
        )
        return ones if longer > 0 else ~ones
    if column.is_called("censored"):
        return ones
    cause = f"nothing tells whether 1 in column {table.listed([column])} means broken"
    raise InputError(f'{cause}: head it "failed" or "runout"', table.path)
