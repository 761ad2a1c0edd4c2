"""`rig life stress` and `rig life strain`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from rig.cli.output import Json, compile_notice
from rig.cli.telling import Decimal, Plot, Sheet, check_outputs, figure, life_text, tell
from spectra.errors import InputError

if TYPE_CHECKING:
    from spectra.life.loading import Loading
    from spectra.life.stress import Damage
    from spectra.life.studies import StrainStudy, StressStudy
    from spectra.materials import Material

Study = TypeVar("Study", "StressStudy", "StrainStudy")
File = Annotated[Path, typer.Argument(help="A study (.toml), or a load history with --material.")]
MaterialName = Annotated[str | None, typer.Option("--material", help="Built in, or a material file.")]
Scale = Annotated[
    str | None,
    typer.Option(help='The stress for a value of 1 in a history, such as "100 MPa"; or the strain.'),
]
Channel = Annotated[str | None, typer.Option(help="A history's column, by name or by number from 1.")]
Kt = Annotated[float | None, typer.Option(help="The notch factor.")]


def stress(
    file: File,
    material: MaterialName = None,
    scale: Scale = None,
    channel: Channel = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    kt: Kt = None,
    mean_stress: Annotated[
        str | None, typer.Option(help="The rule: goodman (the default), gerber, swt, fkm or none.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Life from an S-N curve, by a rule for the mean stress and Miner's sum."""
    from spectra.life.curve import curve_of, fully_reversed
    from spectra.life.stress import stress_life
    from spectra.life.studies import StressStudy, blaming

    check_outputs([file], plot)
    source = {"scale": scale, "channel": channel, "decimal": decimal, "sheet": sheet}
    with compile_notice(), blaming(file):
        study, metal, loading, notes, _ = _inputs(
            StressStudy, file, material, source, {"kt": kt, "mean_stress": mean_stress}, "stress"
        )
        damage = stress_life(metal, loading, study.kt, mean_stress=study.rule)
        curve = curve_of(metal)[0]
        data, lines = _outcome(study.design_life, damage, metal, curve.source)
    data["mean_stress"] = study.rule
    if curve.ratio != -1 and study.rule in ("goodman", "none"):
        try:
            converted = fully_reversed(metal)
        except InputError as error:  # only this summary needs the curve over the whole range
            notes = (*notes, f"There is no power law for R = -1: {error.cause}.")
        else:
            data["fully_reversed"] = converted.model_dump(include={"log_a", "slope", "unit"})
            lines.append(
                f"At R = -1: N = 10^{converted.log_a:.3f} S^-{converted.slope:.3f}, S in {curve.unit}"
            )
    if plot:
        from rig.cli.life import plots

        plots.damage(plot, study.name or file.name, loading.count, damage, curve)
    tell(data, lines, [*notes, *damage.notes], as_json)


def strain(
    file: File,
    material: MaterialName = None,
    scale: Scale = None,
    channel: Channel = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    kt: Kt = None,
    method: Annotated[str | None, typer.Option(help="swt (Smith-Watson-Topper) or morrow.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Life until a crack starts at a notch, by Neuber's rule and a strain-life curve. It takes stresses or strains."""
    from spectra.life.strain import strain_history_life, strain_life
    from spectra.life.studies import StrainStudy, blaming

    check_outputs([file], plot)
    source = {"scale": scale, "channel": channel, "decimal": decimal, "sheet": sheet}
    with compile_notice(), blaming(file):
        study, metal, loading, notes, kind = _inputs(
            StrainStudy, file, material, source, {"kt": kt, "method": method}, "stress", "strain"
        )
        life_under = strain_history_life if kind == "strain" else strain_life
        damage = life_under(metal, loading, study.kt, study.method)
        origin = metal.strain_life.source if metal.strain_life else None
        data, lines = _outcome(study.design_life, damage, metal, origin)
    if plot:
        from rig.cli.life import plots

        plots.loops(plot, study.name or file.name, metal, damage)
    tell(data | {"method": study.method}, lines, [*notes, *damage.notes], as_json)


def _inputs(
    model: type[Study],
    file: Path,
    material: str | None,
    source: dict[str, Any],
    options: dict[str, Any],
    *kinds: str,
) -> "tuple[Study, Material, Loading, tuple[str, ...], str]":
    """The study in `file`, or one made of the options for the history in `file`. Options prevail.

    `kinds` are the kinds of load that will do. The last result is the kind that it is.
    """
    from spectra.documents import load, parse
    from spectra.life.studies import blaming
    from spectra.materials import load_material

    def entries(values: dict[str, Any]) -> str:
        given = {key: value for key, value in values.items() if value is not None}
        return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in given.items())

    is_study = file.suffix.lower() == ".toml"
    if is_study and any(source.values()):
        raise InputError("a study gives its scale, channel, decimal mark and sheet under [loading]", file)
    if not is_study and material is None:
        raise InputError("a load history needs --material; a study's name ends in .toml", file)
    text = (
        entries(options | {"material": material or ""})
        + "[loading]\n"
        + entries(source | {"file": file.name})
    )
    try:
        study: Study = parse(text, model, file)
    except InputError as error:
        option = (error.place or "option").split()[-1].replace("_", "-")
        raise InputError(f"--{option}: {error.cause}") from None
    if is_study:
        study = load(file, model).model_copy(update={key: value for key, value in options.items() if value})
    with blaming(file, *["material"] * (is_study and not material)):
        metal = load_material(material or study.material, Path() if material else file.parent)
    with blaming(file, *["loading"] * is_study):
        loading, notes, kind = study.loading.read_with_kind(file.parent, dict.fromkeys(kinds, 1.0))
    return study, metal, loading, notes, kind


def _outcome(
    design_life: float | None, damage: "Damage", material: "Material", source: str | None
) -> tuple[dict[str, Any], list[str]]:
    source = source or material.source
    data: dict[str, Any] = {"material": material.name, "source": source, "damage": damage.per_pass}
    lines = [f"Life: {life_text(damage.life)}", f"Damage of one pass: {damage.per_pass:.4g}"]
    if design_life is not None:
        if damage.life.hours is None:
            raise InputError("'design_life' needs the 'duration' of one pass, under [loading]")
        data["design_damage"] = design_life / 3600 / damage.life.hours
        lines.append(f"Damage in {figure(design_life / 3600)} hours: {data['design_damage']:.4g}")
    return data | asdict(damage.life), [*lines, f"{material.name}: {source}"]
