"""The dashboard's words and figures. Everything is `Text`, so that no name or note is read as markup."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from rich.text import Text

from drivers.signals import standard_signals
from rig.dashboard.sight import Sight, shown_as
from rig.plan.step import load_text
from rig.service.wording import duration_text, printable

if TYPE_CHECKING:
    from rig.dashboard.history import History
    from rig.plan.programme import Stage

_NEAR = 0.02  # of the span between two limits
_SAME_ERROR = 0.25  # per cent; errors are ranked in steps of this, or noise would shuffle the rows


def lines(rows: Sequence[Text | str]) -> Text:
    return Text("\n", no_wrap=True, overflow="ellipsis").join(
        Text(r) if isinstance(r, str) else r for r in rows
    )


def bar(fraction: float | None, width: int) -> str:
    if fraction is None:
        return " " * (width + 5)
    full = int(fraction * width)
    return f"{'━' * full}{'·' * (width - full)} {int(100 * fraction):3d}%"


def _spread(left: str, right: str, width: int, style: str = "") -> Text:
    text = Text(printable(left), style)
    text.truncate(max(width - len(right) - 1, 1), overflow="ellipsis", pad=True)
    return text.append(f" {right}")


def title(sight: Sight) -> Text:
    modes = " and ".join(dict.fromkeys(sight.modes))
    parts = (sight["specimen"], sight["station"], f"{modes} control" if modes else "", sight["name"])
    return lines([printable("  ·  ".join(filter(None, parts)))])


def counts(sight: Sight) -> Text:
    """The two figures that are in large digits where there is room."""
    crack = "" if sight["crack_mm"] is None else f"a = {sight['crack_mm']:.3f} mm"
    figures = [f"{sight['cycles']:,} cycles", crack]
    return lines([*figures, "last known"] if crack and not sight["crack_followed"] else ["", *figures])


def _drop(sight: Sight) -> str:
    drop = sight["load_drop_percent"]
    return "" if drop is None else f"load drop {max(drop, 0):.1f} %"


def progress(sight: Sight, width: int) -> Text:
    steps = sight["steps"]
    place = [f"pass {step['pass']:,}" for step in steps if step["pass"]][-1:]
    place += [f"flight {sight['flight']:,}"] if sight["flight"] else []
    # At a constant rate of strain or displacement, the step's own frequency is only a cap.
    if sight.frequency and (hertz := sight.frequency if sight.modes[0] == "force" else sight["frequency_hz"]):
        place.append(f"{hertz:.4g} Hz")
    ahead = []
    if sight["state"] != "finished" and sight["outcome"] != "failed":
        left, large, band = sight["seconds_left"], sight["next_large"], sight["forecast"]
        place.append("time left unknown" if left is None else f"{duration_text(left)} left")
        if large:
            when = f"in step {large['step']}" if large["cycles"] is None else f"in {large['cycles']:,} cycles"
            ahead.append(f"next large peak {large['force_kN']:.4g} kN {when}")
        else:
            ahead.append(_drop(sight) or "no large peak ahead")
        if band:
            ahead.append("end at {median:,} ({low:,} to {high:,})".format(**band))
    place.append(f"{duration_text(sight['test_seconds'])} done")
    words = "  ·  ".join(place)
    first = _spread(words, bar(sight["fraction"], min(max(width - len(words) - 7, 0), width // 4)), width)
    return lines([first, "  ·  ".join(ahead)])


def _what(stage: "Stage") -> str:
    """A step in a few words: its peak and its end."""
    step, until = stage.step, stage.until
    words = [stage.name]
    if peak := getattr(step, "peak", None):
        words.append(load_text(peak[0]))
    if times := getattr(step, "times", None):
        words.append(f"{times:,} times")
    ends = [f"a drop of {until.load_drop:g} %"] if until.load_drop else []
    ends += [f"{n:,} {name}" for name in ("cycles", "passes", "flights") if (n := getattr(until, name))]
    ends += [f"{until.crack:.4g} mm"] if until.crack else []
    ends += [duration_text(until.time)] if until.time else []
    ends += ["failure"] if until.failure else []
    return " ".join(words + [f"to {end}" for end in ends[:1]])


def plan(sight: Sight, history: "History", width: int, height: int) -> Text:
    """The steps around the present one. A tick is a step that is done, in this turn of its group."""
    if history.programme is None:
        return Text()
    stages, finished = history.programme.stages, sight["state"] == "finished"
    active = {step["id"]: step for step in sight["steps"]}
    at = max(active, default=len(stages) if finished else -1)
    start = max(min(at - (height - 1) // 2, len(stages) - height + bool(history.blocks)), 0)
    rows, cells = [], max(width // 6, 4)
    for stage in stages[start : start + height]:
        indent, step = "  " * stage.number.count("."), active.get(stage.id)
        if step is None or (finished and sight["outcome"] != "failed"):
            mark = "✓" if stage.id <= at and stage.step.every is None else " "
            rows.append(_spread(f"{mark} {indent}{stage.number} {_what(stage)}", "", width, "dim"))
            continue
        done = f"{step['cycles']:,}" if step["fraction"] is None else bar(step["fraction"], cells)
        rows.append(_spread(f"▶ {indent}{stage.number} {_what(stage)}", done, width, "bold"))
        if (edges := history.blocks.get(stage.id)) is not None and step.get("row") is not None:
            assert stage.wave and stage.wave.labels is not None
            n = min(bisect_right(edges, step["row"]), len(edges) - 1)
            name = stage.wave.names[int(stage.wave.labels[int(edges[n - 1])])]
            share = (step["row"] - edges[n - 1]) / (edges[n] - edges[n - 1])
            rows.append(_spread(f"  {indent}  {n}/{len(edges) - 1} {name}", bar(share, cells), width))
    return lines(rows[:height])


def _force(value: float | None) -> str:
    return f"{'-':>9}" if value is None else f"{round(value, 3) + 0:9.3f}"


def _names(sight: Sight, room: int) -> list[str]:
    """The actuators', all as wide. One that is too long loses its middle, as they often differ only at the end."""
    names = [printable(name) for name in sight["channels"]]
    room = max(min(room, max(map(len, names), default=0)), 6)
    return [f"{n:<{room}}" if len(n) <= room else f"{n[: room - 4]}…{n[-3:]}" for n in names]


def _cut(rows: list[Text], most: int | None) -> list[Text]:
    """What the overview has no room for is not left out in silence."""
    if most is None or len(rows) <= most:
        return rows
    return [*rows[: most - 1], Text(f"… and {len(rows) - most + 1} more: press 8", "dim")]


def peaks(sight: Sight, width: int, most: int | None) -> Text:
    """Each channel's highest and lowest recent target, and what was achieved there.

    In at most `most` lines, each actuator shows the worse of the two, and then the worst come first.
    """
    names, several = _names(sight, width - 29), len(sight["channels"]) > 1
    units = [shown_as(mode)[0] for mode in sight.modes]
    if len(set(units)) > 1:
        names = [f"{name} {unit:<2}" for name, unit in zip(_names(sight, width - 32), units, strict=True)]
    room = len(names[0]) + 2 if several else 9
    found: list[list[tuple[float, Text]]] = []
    for name, targets, achieved in zip(names, sight.levels("target"), sight.levels("achieved"), strict=True):
        pairs = [(x or 0.0, y) for x, y in zip(targets, achieved, strict=True)][::-1]
        if not pairs:
            continue
        span = max(x for x, _ in pairs) - min(x for x, _ in pairs)
        found.append([])
        for word, pick, sign in (("peak", max, "▲"), ("valley", min, "▼")):
            target, reached = pick(pairs, key=lambda pair: pair[0])
            error = None if reached is None or not span else round(100 * (reached - target) / span, 2) + 0
            label, share = f"{sign} {name}" if several else word, "" if error is None else f"{error:+7.2f} %"
            row = Text(f"{label:<{room}}{_force(target)}{_force(reached)}{share:>9}")
            found[-1].append((abs(error or 0) // _SAME_ERROR, row))
    shown = [row for pair in found for row in pair]
    if most is not None and len(shown) >= most:
        shown = [max(pair, key=lambda row: row[0]) for pair in found]
        if len(shown) >= most:
            shown.sort(key=lambda row: -row[0])
    rows = [
        Text(
            f"{units[0] if len(set(units)) == 1 else '':<{room}}{'target':>9}{'achieved':>9}{'error':>9}",
            "dim",
        ),
        *(row for _, row in shown),
    ]
    if not several and sight["force_kN"]:
        rows.append(
            Text(
                f"{'now' if sight.modes == ['force'] else 'force now, kN':<18}{_force(sight['force_kN'][0])}"
            )
        )
    return lines(_cut(rows, most))


def _margin(name: str, seen: Sequence[float | None], limits: Sequence[float], unit: str, width: int) -> Text:
    """A scale from limit to limit with the range seen on it, and the distance to each limit."""
    values = [value for value in seen if value is not None]
    if not values:
        return Text(f"{name:<7} not measured")
    (low, high), least, most = limits, min(values), max(values)
    gaps = {"↑": high - most} if name == "crack" else {"↓": least - low, "↑": high - most}
    near = min(gaps.values()) < _NEAR * (high - low)
    words = " ".join(f"{arrow}{float(f'{gap:.2g}'):g}" for arrow, gap in gaps.items())
    cells = max(width - 26 - max(len(name), 6), 3)
    first, last = (min(max(int((x - low) / (high - low) * cells), 0), cells - 1) for x in (least, most))
    scale = "·" * first + "━" * (last - first + 1) + "·" * (cells - last - 1)
    line = f"{name:<6}{low:>5.4g}[{scale}]{high:<4.4g}{'!' if near else ' '}{words} {unit}"
    return Text(line, "bold yellow" if near else "")


def margins(recent: Sequence[Sight], history: "History | None", width: int, most: int | None) -> Text:
    """Displacement and COD are sampled, so their extremes are taken over the `recent` snapshots."""
    sight, rows = recent[-1], []
    limits, several = sight["limits"], len(sight["channels"]) > 1
    for i, channel in enumerate(_names(sight, width - 29)):
        name = channel if several else "force"
        seen = sight["achieved_kN"][i]
        if not seen or None in seen:  # the controller saw no peaks, or not all
            seen = [*seen, *(then["force_kN"][i] for then in recent if then["force_kN"])]
        rows.append(_margin(name, seen, limits["force_kN"][i], "kN", width))
        if span := limits["displacement_mm"][i]:
            seen = [then["displacement_mm"][i] for then in recent if then["displacement_mm"]]
            seen += sight.levels("achieved")[i] if sight.modes[i] == "displacement" else []
            rows.append(_margin(name if several else "stroke", seen, span, "mm", width))
    if limits.get("cod_mm"):
        seen = [then["cod_mm"] for then in recent] + (
            history.loop.cod.tolist() if history and history.loop else []
        )
        rows.append(_margin("COD", seen, limits["cod_mm"], "mm", width))
    standard, unlimited = {signal.name for signal in standard_signals(sight["channels"])}, []
    for signal in (signal for signal in sight["signals"] if signal["name"] not in standard):
        unit, scale = shown_as(signal["quantity"], printable(signal["unit"]))
        seen = [None if x is None else scale * x for x in (signal["value"], *signal["extremes"])]
        if span := (limits.get("strain") if signal["name"] == "strain" else None) or signal["limits"]:
            rows.append(_margin(signal["name"], seen, [scale * limit for limit in span], unit, width))
        else:
            unlimited.append(
                Text(f"{signal['name']} {'-' if seen[0] is None else format(seen[0], '.5g')} {unit}")
            )
    if limits.get("crack_mm"):
        rows.append(_margin("crack", [0.0, sight["crack_mm"]], (0.0, limits["crack_mm"]), "mm", width))
    rows.sort(key=lambda row: not row.style)  # a narrow margin stays in view on a small screen
    rows += unlimited
    if not sight.ended:
        rows.append(Text(f"{'queue':<7}{sight['queued']:,} points, {sight['underruns']:,} underruns"))
    for name, value in sight["gauges"].items():
        rows.append(Text(f"{printable(name)} {'-' if value is None else format(value, '.5g')}"))
    return lines(_cut(rows, most))


def event_line(event: dict[str, Any]) -> Text:
    time = datetime.fromisoformat(event["time"]).astimezone().strftime("%b %d %H:%M:%S")
    data, kind = event["data"], event["kind"]
    alarm = data.get("state") == "tripped" or kind in ("warning", "link", "controller", "uncertain")
    by = f" ({data['by']})" if "by" in data and kind != "warning" else ""
    by += f" by {data['person']}" if by and data.get("person") else ""
    message = printable(f"{'note: ' * (kind == 'note')}{event['message']}{by}")
    return Text.assemble(
        (f"{time} {event['cycles']:>11,} ", "dim"),
        (f"{'!' if alarm else ' '} {message}", "bold #ff9090" * alarm),
    )
