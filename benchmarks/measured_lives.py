"""Predicted against measured lives, with the built-in materials. Nothing is fitted here.

The measurements are other people's files, in ../shared/real or $FATIGUE_RIG_REAL. With --write, the tables and
the plot of docs/explanation/measured-lives.md are renewed.
"""

import csv
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spectra.felix import felix
from spectra.fracture.growth import rate
from spectra.fracture.scatter import sigma_log_z
from spectra.life.flaws import Flaw, grow_flaw
from spectra.life.loading import Loading
from spectra.life.strain import cycles_to_crack, strain_life
from spectra.life.stress import stress_life
from spectra.materials import load_material

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "explanation" / "measured-lives.md"
FELIX_SCALE, FELIX_CYCLES = 4.5, 5_956_555 / 2  # MPa a unit; Wei, Liu and others (2020), table 3
KEYHOLE_STRESS, KEYHOLE_KT, KEYHOLE_PEAK = 11.265, 3.12, 999  # MPa/kN; the history's largest value
VIRKLER_FINAL = 25.0  # mm
ELASTIC = "of those, with peaks of 100 to 420 MPa"
RULES = {"goodman": "Goodman", "gerber": "Gerber", "swt": "SWT", "fkm": "FKM"}
METHODS = {"swt": "SWT", "morrow": "Morrow"}


class Comparison(NamedTuple):
    tests: str
    method: str
    measured: np.ndarray  # cycles
    predicted: np.ndarray

    @property
    def ratios(self):
        return self.predicted / self.measured

    @property
    def mean(self):
        return float(np.exp(np.log(self.ratios).mean()))


def material(name):
    return load_material(name, Path())


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def by_each_method(tests, measured, cases, kt=1.0):
    """`cases` holds a material and a loading for each measured life."""
    for method, name in METHODS.items():
        lives = [strain_life(metal, loading, kt, method).life.cycles for metal, loading in cases]
        yield Comparison(tests, f"strain-life, {name}", measured, np.array(lives))
    for rule, name in RULES.items():
        lives = [stress_life(metal, loading, kt, mean_stress=rule).life.cycles for metal, loading in cases]
        yield Comparison(tests, f"stress-life, {name}", measured, np.array(lives))


def constant_amplitude(real):
    alloy = material("7075-T6")
    broken = [row for row in rows(real / "measured/7075-T651-constant-amplitude.csv") if row["runout"] == "0"]
    keys = ("strain_amplitude_pct", "stress_amplitude_MPa", "mean_MPa", "cycles")
    strain, stress, mean, cycles = np.array([[float(row[key]) for key in keys] for row in broken]).T
    long = cycles > 1000
    cases = [(alloy, Loading(m + a, m - a, 1)) for a, m in zip(stress[long], mean[long], strict=True)]
    every = list(by_each_method("7075-T651, over 1,000 cycles", cycles[long], cases))
    yield from every
    peak = (mean + stress)[long]
    usual, swt = (peak >= 100) & (peak <= 420), every[0]
    yield Comparison(ELASTIC, swt.method, swt.measured[usual], swt.predicted[usual])
    lives = cycles_to_crack(
        alloy, strain / 100, stress, mean
    )  # these yield, so their measured strain is needed
    yield Comparison("7075-T651, up to 1,000 cycles", "strain-life, SWT", cycles[~long], lives[~long])


def under_felix():
    case = material("7075-T6"), Loading.of_history(FELIX_SCALE * felix().values)
    yield from by_each_method("7075-T6 under FELIX", np.array([FELIX_CYCLES]), [case])


def keyhole(real):
    history = np.loadtxt(real / "measured/keyhole-transmission.txt") / KEYHOLE_PEAK * KEYHOLE_STRESS
    every = rows(real / "measured/keyhole-lives.csv")
    for steel in ("Man-Ten", "RQC-100"):
        tests = [
            r
            for r in every
            if (r["history"], r["steel"]) == ("transmission", steel) and r["blocks_to_2.54mm"]
        ]
        cases = [(material(steel), Loading.of_history(float(row["extreme_kN"]) * history)) for row in tests]
        measured = np.array([float(row["blocks_to_2.54mm"]) for row in tests]) * cases[0][1].cycles
        yield from by_each_method(f"{steel} keyhole", measured, cases, KEYHOLE_KT)


def virkler_lives(real):
    """Each specimen's cycles from 9 mm to `VIRKLER_FINAL`."""
    data = np.loadtxt(real / "virkler/VirklerData.csv", delimiter=",", skiprows=1)
    curves = [data[data[:, 0] == number] for number in np.unique(data[:, 0])]
    lives = [np.interp(VIRKLER_FINAL, curve[:, 2], 1000 * curve[:, 1], right=np.nan) for curve in curves]
    return np.array(lives)[np.isfinite(lives)]


def virkler(real):
    measured, flaw = virkler_lives(real), Flaw("M(T)", 9, None, 152.4, 2.54)
    for model, name in (("none", "Forman"), ("strip-yield", "Forman with strip yield")):
        growth = grow_flaw(flaw, material("2024-T3"), Loading(23.35, 4.67, 1), model, final=VIRKLER_FINAL)
        yield Comparison("2024-T3, crack growth", name, measured, np.full(len(measured), growth.life.cycles))


def tabulated_7050(real):
    """The published table, read through a material file as a user would."""
    text = (
        'name = "7050-T7451"\nmodulus = "71.7 GPa"\nyield_strength = "469 MPa"\n[growth]\nlaw = "table"\n'
        f"rate_unit = 'm/cycle'\nk_unit = 'MPa*m^0.5'\nfile = '{(real / 'easigrow/barter14.dadn').resolve()}'\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "table.toml").write_text(text, "utf-8")
        return load_material("table.toml", Path(folder))


def other_checks(real):
    lives = virkler_lives(real)
    yield (
        f"- Scatter: the standard deviation of log10 life is {np.log10(lives).std(ddof=1):.3f} in Virkler's tests. "
        f"The default gives {sigma_log_z(material('2024-T3'), 2.54):.3f} at that thickness."
    )
    table = tabulated_7050(real).growth
    used = np.array(table.rate) >= 1e-9
    law = rate(material("7050-T7451"), np.array(table.dk_rows), np.array(table.ratios))
    ratios = (law / (1000 * np.array(table.rate)[:, None]))[used]
    yield (
        f"- NASGRO: from 10⁻⁶ mm/cycle up, the built-in 7050-T7451 gives {ratios.min():.2f} to "
        f"{ratios.max():.1f} times the rates of DST Group's table, with a median of {np.median(ratios):.2f}. "
        "It is far too slow near the top of that table, where Kmax is above 15 MPa√m."
    )


def figure(value):
    if value == np.inf:
        return "no failure"
    return np.format_float_positional(value, 3 if value >= 1 else 2, fractional=False, trim="-")


def results(found, real):
    lines = ["| tests | method | number | mean | least | greatest | within a factor of 3 |", "|---" * 7 + "|"]
    for before, each in zip([None, *found], found, strict=False):
        tests = "" if before and before.tests == each.tests else each.tests
        ratios = each.ratios
        figures = " | ".join(figure(value) for value in (each.mean, ratios.min(), ratios.max()))
        within = np.count_nonzero((ratios >= 1 / 3) & (ratios <= 3))
        lines.append(f"| {tests} | {each.method} | {len(ratios)} | {figures} | {within} |")
    return "\n".join([*lines, "", *other_checks(real)])


def draw(found, path):
    from matplotlib.figure import Figure

    picture = Figure(figsize=(10.5, 7.6), layout="constrained")
    panels = picture.subplots(2, 3, sharex=True, sharey=True).ravel()
    styles = dict(zip(dict.fromkeys(each.tests for each in found), "o^*sDv", strict=True))
    methods = [f"strain-life, {name}" for name in METHODS.values()] + [
        f"stress-life, {n}" for n in RULES.values()
    ]
    ends = np.array([1, 1e10])
    for axes, method in zip(panels, methods, strict=True):
        axes.fill_between(ends, ends / 3, ends * 3, color="0.9", label="a factor of 3")
        axes.loglog(ends, ends, color="0.4", linewidth=0.8)
        for each in found:
            if each.method == method or (each.method == "Forman" and axes is panels[0]):
                marker, colour = styles[each.tests], f"C{list(styles).index(each.tests)}"
                size = 13 if marker == "*" else 4
                axes.plot(
                    each.measured, each.predicted, marker, color=colour, markersize=size, label=each.tests
                )
        axes.set(
            title=method + (" (cracks by Forman)" if axes is panels[0] else ""), xlim=(1, 1e8), ylim=ends
        )
        axes.grid(alpha=0.3)
    picture.supxlabel("Measured life (cycles)")
    picture.supylabel("Predicted life (cycles)")
    picture.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    picture.savefig(path, dpi=90)


def main():
    real = Path(os.environ.get("FATIGUE_RIG_REAL", ROOT.parent / "shared" / "real"))
    if not real.is_dir():
        print(f"Skipped: the measurements are not in {real}")
        return
    found = [*constant_amplitude(real), *under_felix(), *keyhole(real), *virkler(real)]
    print(text := results(found, real))
    if "--write" in sys.argv:
        page = re.sub(
            r"(?s)(<!-- results -->\n).*(\n<!-- end -->)", rf"\g<1>{text}\g<2>", PAGE.read_text("utf-8")
        )
        PAGE.write_text(page, "utf-8")
        draw([each for each in found if each.tests != ELASTIC], PAGE.with_suffix(".png"))


if __name__ == "__main__":
    main()
