"""The results of `rig life fit`, as JSON and as text."""

from dataclasses import asdict
from typing import Any

from rig.cli.telling import figure, table_text
from spectra.life.coupons import CouponTable
from spectra.life.series_fit import RatioFit
from spectra.life.strain_fit import StrainFit

_COLUMNS = (
    "level",
    "median",
    "confidence_low",
    "confidence_high",
    "prediction_low",
    "prediction_high",
    "design",
)
#: What a group has of its own. At the top level, these are null if there are several groups.
NO_FIT: dict[str, Any] = dict.fromkeys(
    ("log_a", "slope", "scatter", "slope_error", "knee", "fatigue_limit", "levels")
)


def group_data(group: RatioFit, survival: float, confidence: float) -> dict[str, Any]:
    """`survival` and `confidence` are shares of 1."""
    run_outs = sum(each.run_out for each in group.results)
    data: dict[str, Any] = NO_FIT | {
        "ratio": group.ratio,
        "failures": len(group.results) - run_outs,
        "run_outs": run_outs,
    }
    if curve := group.curve:
        levels = sorted({each.level for each in group.results}, reverse=True)
        bands = (*curve.confidence_band(levels, confidence), *curve.prediction_band(levels, confidence))
        columns = (curve.life(levels), *bands, curve.design_life(levels, survival, confidence))
        rows = zip(levels, *(column.tolist() for column in columns), strict=True)
        data |= {"log_a": curve.log_a, "slope": curve.slope, "scatter": curve.scatter}
        data["slope_error"] = float(curve.covariance[1, 1] ** 0.5)
        data["levels"] = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
    if limit := group.limit:
        data["fatigue_limit"] = asdict(limit) | {"design": limit.design_level(survival, confidence)}
    if limit and (finite := group.finite):
        line = {key: getattr(finite, key) for key in ("log_a", "slope", "scatter", "failures")}
        data["knee"] = {"cycles": group.knee, "level": limit.level, **line}
    return data


def group_lines(data: dict[str, Any], coupons: CouponTable, survival: float, confidence: float) -> list[str]:
    """The text of `group_data`."""
    counts = f"{data['failures']} failures, {data['run_outs']} run-outs"
    design = f"{100 * survival:g} % survive, at {100 * confidence:g} % confidence"
    lines = [] if data["ratio"] is None else [f"R = {data['ratio']:g}"]
    if data["levels"]:
        slope = (
            f"standard error of the slope {data['slope_error']:.3g}"
            if data["slope_error"]
            else "the slope is fixed"
        )
        lines.append(f"{coupons.measure} = 10^{data['log_a']:.3f} * {coupons.level}^-{data['slope']:.3f}")
        lines.append(f"{counts}; scatter of log10 life {data['scatter']:.3f}; {slope}")
    else:
        lines.append(counts)
    if knee := data["knee"]:
        lines.append(
            f"finite-life zone alone: slope {knee['slope']:.3f}, knee at {figure(knee['cycles'])} {coupons.measure}"
        )
    if limit := data["fatigue_limit"]:
        basis = f"{limit['method']}, {limit['coupons']} coupons"
        lines.append(f"fatigue limit: {figure(limit['level'])} {coupons.unit or 'units'} ({basis})")
        if limit["design"] is not None:
            lines.append(
                f"  standard deviation {figure(limit['deviation'])}; at {figure(limit['design'])}, {design}"
            )
    if data["levels"]:
        heading = [
            coupons.unit,
            "median",
            f"{100 * confidence:g} % from",
            "to",
            "one coupon from",
            "to",
            "design",
        ]
        lines += [
            "",
            table_text(heading, [list(row.values()) for row in data["levels"]]),
            f"design: {design}",
        ]
    return lines


def strain_data(fit: StrainFit) -> dict[str, Any]:
    """The constants under the keys of a material file, in MPa."""
    data = fit.constants.model_dump(exclude_none=True)
    data |= {"modulus": fit.modulus, "scatter": fit.scatter, "transition_cycles": fit.transition_cycles}
    return data | {"coupons": [each._asdict() for each in fit.results]}


def strain_lines(fit: StrainFit) -> list[str]:
    """The text of `strain_data`."""
    law = fit.constants
    return [
        f"strain amplitude = {law.strength:.5g} / E (2N)^{law.b:.4f} + {law.ductility:.4g} (2N)^{law.c:.3f}",
        f"cyclic curve: K' = {law.cyclic_strength:.5g} MPa, n' = {law.cyclic_exponent:.4f}; E = {fit.modulus:.0f} MPa",
        f"{len(fit.results)} coupons; scatter of log10 life {fit.scatter:.3f};"
        f" elastic and plastic strain are equal at {figure(fit.transition_cycles)} cycles",
    ]
