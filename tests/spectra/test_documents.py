"""The limits of a TOML document."""

import tomllib
from pathlib import Path

import pytest

from spectra.documents import Table, parse
from spectra.errors import InputError


class Named(Table):
    name: str


@pytest.mark.parametrize("part", ["a", '"a"', " 'a.b' "])
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
def test_a_long_dotted_key_never_reaches_the_parser(monkeypatch, part, form):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match=r"plan.toml: line 3: a key has more than the limit"):
        parse('name = """\n"""\n' + form.format(".".join([part] * 20_000)), Named, Path("plan.toml"))


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_in_text_and_comments_are_no_key(quote):
    dots = "a." * 50
    assert parse(f"# it's {dots}\nname = {quote}{dots}{quote}", Named, Path("plan.toml")).name == dots
