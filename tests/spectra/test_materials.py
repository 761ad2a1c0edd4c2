from pathlib import Path

import numpy as np
import pytest

from spectra.documents import restore
from spectra.errors import InputError
from spectra.fracture.growth import rate
from spectra.materials import Material, built_in, load_material, material_text

LEAST = 'name = "Steel"\nmodulus = "30000 ksi"\nyield_strength = "50 ksi"\n'
LAW = '[growth]\nrate_unit = "m/cycle"\nk_unit = "MPa*m^0.5"\n'


@pytest.mark.parametrize("name", built_in())
def test_built_in_materials_state_their_source_and_survive_a_record_and_a_file(name, tmp_path):
    material = load_material(name.lower(), Path())
    assert material.name == name and len(material.source) > 20
    assert restore(material.model_dump(mode="json", by_alias=True, exclude_none=True), Material) == material
    (tmp_path / "copy.toml").write_text(material_text(material), "utf-8")
    assert load_material("copy.toml", tmp_path) == material


def test_a_real_test_needs_only_modulus_and_yield(tmp_path):
    (tmp_path / "steel.toml").write_text(LEAST)
    steel = load_material("steel.toml", tmp_path)
    assert steel.modulus == pytest.approx(206_843, abs=1) and steel.growth is None
    with pytest.raises(InputError, match=r"built in: .*2124-T851"):
        load_material("2124", tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAST.replace("30000 ksi", "207 MPa"), "GPa"),
        (LEAST + LAW + 'law = "paris"\nm = 3', "line 4, growth: the paris law needs 'c'"),
        (LEAST + LAW + 'law = "forman"\nm = 3\nc = 1', "toughness"),
        (LEAST + LAW + 'law = "table"\ndk = [5, 4]\nrate = [1, 2]', "must both rise"),
        (LEAST + LAW + 'law = "nasgro"\nm = 3\nc = 1', "the nasgro law needs 'k0'"),
        (LEAST + LAW + 'law = "paris"\nm = 3\nc = 1\np = 1', "does not use 'p'"),
        (
            LEAST + LAW + 'law = "table"\nratios = [0]\nrate = [1, 2]\ndk_rows = [[1], [2, 3]]',
            "a dK for each ratio",
        ),
        (LEAST + LAW + 'law = "table"\nfile = "gone.dadn"', "gone.dadn: cannot be read"),
        (LEAST + 'retardation = "strip"', "line 4, retardation: should be .*'strip-yield'"),
        (LEAST + '[growth]\nlaw = "paris"\nm = 3\nc = 1', "'rate_unit' is missing"),
        (LEAST + '[stress_life]\nunit = "MPa"\nlog_a = 12\nslope = 3', "ultimate"),
        (LEAST + '[stress_life]\nunit = "kN"\nlog_a = 12\nslope = 3', "not a unit of stress"),
    ],
)
def test_mistakes(tmp_path, text, message):
    (tmp_path / "steel.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_material("steel.toml", tmp_path)


def test_materials_as_release_0_1_stored_them_give_the_same_rates():
    units = {"rate_unit": "mm/cycle", "k_unit": "MPa*m^0.5"}
    base = {"name": "old", "modulus": 71700.0, "poisson": 0.33, "yield_strength": 503.0, "source": "a record"}
    for toughness, law, expected in [
        (68.2, {"law": "paper", "c": 7.19e-5, "m": 2.24, "k0": 3.8}, 7.35806e-5),
        (78.7, {"law": "forman", "c": 5.29e-6, "m": 3.21}, 5.29e-6 * 10**3.21 / 68.7),
    ]:
        stored = base | {"toughness": toughness, "growth": units | law}
        material = restore(stored, Material)
        assert rate(material, 10, 0) == pytest.approx(expected, rel=1e-6)
        assert material.model_dump(mode="json", exclude_none=True) == stored
        assert material.retardation_model() == "paper"


def test_only_the_estimates_that_a_result_uses_are_noted():
    alloy = load_material("6061-T6", Path())
    assert alloy.estimate_notes("growth", "modulus") == []
    (note,) = alloy.estimate_notes("growth", "yield_strength", "stress_life")
    assert note.endswith("6061-T6: its yield strength, S-N curve.")


def with_table(folder, path):
    (folder / "own.toml").write_text(f"{LEAST}{LAW}law = 'table'\nfile = '{path}'", "utf-8")
    return load_material("own.toml", folder)


def test_the_7050_table_is_read_as_it_is_published(real, tmp_path):
    material = with_table(tmp_path, path := real / "easigrow" / "barter14.dadn")
    cells = np.loadtxt(path, skiprows=6)
    assert cells.shape == (14, 10)
    assert rate(material, cells[:, 1:], np.arange(9) / 10) / cells[:, :1] == pytest.approx(1000, rel=1e-9)
    stored = material.model_dump(mode="json", exclude_none=True)
    assert "file" not in stored["growth"] and restore(stored, Material) == material
    (tmp_path / "copy.toml").write_text(material_text(material), "utf-8")
    assert load_material("copy.toml", tmp_path) == material


@pytest.mark.parametrize(
    "text",
    [
        "# made up\n   0.0  0.5\n1e-9\t\t2.5\t2\n1e-7\t\t8\t6.5\n",
        "da/dN (m),R = 0,R = 0.5\r\n1e-9,2.5,2\r\n1e-7,8,6.5\r\n,,\r\n",
        ";0;0,5\n1,0E-09;2,5;2\n1,0E-07;8;6,5\n",
        "\t0\t0,5\n1,0E-09\t2,5\t2\n1,0E-07\t8\t6,5\n",
    ],
)
def test_forms_of_a_rate_table(tmp_path, text):
    (tmp_path / "rates.txt").write_bytes(text.encode())
    growth = with_table(tmp_path, "rates.txt").growth
    assert (growth.ratios, growth.rate, growth.dk_rows) == ((0, 0.5), (1e-9, 1e-7), ((2.5, 2), (8, 6.5)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0.5\n1e-9 2 1\n1e-7 8\n", "line 3: expected a rate and 2 values"),
        ("1e-10 1 0.5\n1e-9 2 1\n1e-7 8 6\n", "line 2: expected a rate and 3 values"),
        ("0 0.5\n1e-9 2 7\n1e-7 8 6\n", "at R = 0.5 it does not"),
        ("0 1\n1e-9 2 1\n1e-7 8 6\n", "must be below 1"),
        ("", "needs a row of load ratios"),
    ],
)
def test_mistakes_in_a_rate_table(tmp_path, text, message):
    (tmp_path / "rates.txt").write_text(text)
    with pytest.raises(InputError, match=f"rates.txt: .*{message}"):
        with_table(tmp_path, "rates.txt")
