"""Every signal stays within its limits. The controller watches them too."""

from collections.abc import Iterator

from drivers.messages import Rows
from drivers.signals import Signal
from rig.engine.guards.finding import Finding
from rig.engine.limits import SignalLimit
from rig.plan.points import Mark
from rig.plan.values import level_text


def value_text(value: float, signal: Signal) -> str:
    return (
        f"{value:.4g} {signal.unit}".strip()
        if signal.quantity == "other"
        else level_text(value, signal.quantity)
    )


def check(
    first: int, rows: Rows, signals: tuple[Signal, ...], limits: dict[int, SignalLimit]
) -> Iterator[Finding]:
    for slot, limit in limits.items():
        values = rows["values"][:, slot]
        outside = (values < limit.span[0]) | (values > limit.span[1])
        if outside.any() and limit.guard in ("force", "displacement", "strain"):
            # A load that is not cycling may go to zero.
            on_way_to_zero = (values > min(limit.span[0], -abs(limit.span[1]) / 50)) & (
                values < limit.span[0]
            )
            on_way_to_zero |= (values < max(limit.span[1], abs(limit.span[0]) / 50)) & (
                values > limit.span[1]
            )
            outside &= ~(on_way_to_zero & (rows["marks"] & Mark.STATIC != 0))
        if outside.any():
            at = int(outside.argmax())
            where = f"{value_text(values[at], signals[slot])} at point {first + at}"
            yield Finding(limit.guard, f"{signals[slot].name} reached {where}, beyond {limit.setting}")
