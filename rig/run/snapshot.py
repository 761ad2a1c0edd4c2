"""The test as viewers see it: one dictionary of plain values. docs/reference/service-protocol.md lists its keys."""

import math
import statistics
from collections.abc import Mapping
from typing import Any

import numpy as np

from drivers.messages import Span
from rig.engine.engine import Engine
from rig.engine.limits import signal_limits
from rig.engine.setup import Sampling
from rig.run.machine import Machine
from rig.run.ports import StationSettings
from rig.run.states import State
from rig.run.sync import ControllerSync

_SHOWN_POINTS = 32
#: A force within this share of its limits' span counts as no load.
_UNLOADED, _CLOSELY = 0.02, 0.002


def is_unloaded(engine: Engine, forces: tuple[float, ...], closely: bool = False) -> bool:
    spans = np.maximum(engine.programme.force_high, 0) - np.minimum(engine.programme.force_low, 0)
    return bool((np.abs(forces) <= (_CLOSELY if closely else _UNLOADED) * spans).all())


def _plain(values: Any) -> Any:
    """Lists for arrays, and None for what JSON cannot hold."""
    array = np.asarray(values, float).round(7)
    if (finite := np.isfinite(array)).all():
        return array.tolist()
    objects = array.astype(object)
    objects[~finite] = None
    return objects.tolist()


def _tighter(one: Span | None, other: Span | None) -> Span | None:
    return (max(one[0], other[0]), min(one[1], other[1])) if one and other else one or other


class Snapshots:
    def __init__(
        self,
        engine: Engine,
        machine: Machine,
        sync: ControllerSync,
        station: StationSettings,
        gauges: Mapping[str, float | None],
    ) -> None:
        self.engine, self._machine, self.run, self.sync, self._gauges = (
            engine,
            machine,
            machine.run,
            sync,
            gauges,
        )
        programme, plan, limits = (
            engine.programme,
            engine.programme.plan,
            signal_limits(engine.programme, engine.setup),
        )
        self._wired = [slot for slot, signal in enumerate(engine.setup.signals) if signal.wired]
        plotted = {signal.name for signal in plan.signal if signal.plot}
        self._fixed = {
            "crack_followed": engine.setup.sampling != Sampling.NONE,
            "simulated": self.run.simulated,
            "name": plan.name,
            "specimen": plan.specimen.id,
            "station": station.name,
            "channels": programme.channel_names,
            "modes": programme.modes,
            "limits": {
                "force_kN": _plain(np.array([programme.force_low, programme.force_high]).T),
                "displacement_mm": [
                    _tighter(c.displacement, station.displacement) for _, c in programme.channel_limits()
                ],
                "strain": programme.channel_limits()[0][1].strain,
                "cod_mm": plan.limits.cod,
                "crack_mm": plan.limits.crack,
            },
        }
        self._signals = [
            {
                "name": signal.name,
                "quantity": signal.quantity,
                "unit": signal.unit,
                "limits": _plain(limits[slot].span) if slot in limits else None,
                "plot": signal.name in plotted,
            }
            for slot, signal in enumerate(engine.setup.signals)
            if signal.wired
        ]

    def essentials(self, now: float) -> dict[str, Any]:
        """What a resume or an audit goes by."""
        engine, run, sync = self.engine, self.run, self.sync
        uncertain = engine.uncertain(sync.doubt_end)
        if uncertain is None and sync.link_lost:  # until the controller can be asked again
            uncertain = engine.uncertain(engine.sent)
        return {
            "state": run.state,
            "reason": run.reason,
            "changes": run.changes,
            "going": self._machine.going,
            "points": engine.done,
            "cycles": engine.cycles,
            "queued": engine.sent - engine.done,
            "surplus_cycles": sync.surplus / 2,
            "crack_mm": None if engine.crack is None else round(engine.crack, 5),
            "outcome": run.outcome,
            "outcome_cycle": run.outcome_cycle,
            "guard": run.guard,
            "uncertain": {**uncertain._asdict(), "text": str(uncertain)} if uncertain else None,
            "at_pause": run.at_pause,
            "link": "lost" if sync.link_lost else "up",
            "disk_failed": self._machine.disk_failed,
            "time": now,
            "test_seconds": engine.clock / 1e6,
        }

    def whole(self, now: float, forecast: dict[str, float] | None) -> dict[str, Any]:
        engine, run, status = self.engine, self.run, self.sync.status
        programme, recent, progress = engine.programme, engine.recent[-_SHOWN_POINTS:], engine.progress()
        end_cycles, seconds = (
            forecast["median"] if forecast else run.expected_cycles,
            progress.pop("planned_seconds"),
        )
        fraction = 1.0 if run.state == State.FINISHED else None
        if fraction is None and end_cycles:
            fraction = min(engine.cycles / end_cycles, 0.999)
        values, turns = _plain(status.values), _plain(recent["values"][-2:].T)
        targets, count = _plain(recent["target"].T), programme.channels
        forces = _plain(recent["values"][:, 1 : 1 + count].T)
        return {
            **self._fixed,
            **self.essentials(now),
            **progress,
            "fraction": fraction,
            "seconds_left": seconds * (1 - fraction) / fraction if fraction else None,
            "forecast": forecast,
            "label": programme.labels[recent["label"][-1]] if len(recent) else None,
            "frequency_hz": round(0.5e6 / statistics.median(recent["micros"].tolist()), 4)
            if len(recent)
            else None,
            "target": targets,
            "achieved": forces if programme.in_force.all() else _plain(recent["achieved"].T),
            "target_kN": [
                row if in_force else [None] * len(row)
                for row, in_force in zip(targets, programme.in_force, strict=True)
            ],
            "achieved_kN": forces,
            "force_kN": values[1 : 1 + count],
            "displacement_mm": values[1 + count : 1 + 2 * count],
            "cod_mm": None if not math.isfinite(status.cod) else round(status.cod, 6),
            "signals": [
                info | {"value": values[slot], "extremes": turns[slot]}
                for info, slot in zip(self._signals, self._wired, strict=True)
            ],
            "unloaded": is_unloaded(engine, status.force),
            "underruns": status.underruns,
            "gauges": dict(self._gauges),
        }
