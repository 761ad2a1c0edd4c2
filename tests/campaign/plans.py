"""A seed's plan, as the text of its files. Every planned range is large enough to be told from a move."""

import json
from dataclasses import dataclass, field

from rigs import CT, step

STEEL = """name = "Campaign steel"
modulus = "205 GPa"
yield_strength = "400 MPa"
ultimate = "700 MPa"
[stress_life]
unit = "MPa"
log_a = 16.0
slope = 4.0
[strain_life]
strength = "1000 MPa"
b = -0.09
ductility = 0.6
c = -0.6
cyclic_strength = "1100 MPa"
cyclic_exponent = 0.16
"""
ALLOY = """name = "Campaign alloy"
modulus = "73 GPa"
poisson = 0.33
yield_strength = "440 MPa"
toughness = "30 MPa*sqrt(m)"
[growth]
law = "paris"
rate_unit = "mm/cycle"
k_unit = "MPa*sqrt(m)"
c = 1e-7
m = 3.0
"""
_CRACKED = CT.replace('"2124-T851"', '"alloy.toml"')
_COUPON = (
    'id = "P-01"\ntype = "plain"\ndiameter = "8 mm"\ngauge_length = "12.5 mm"\nmaterial = "steel.toml"\n'
)
_UNITS = {"force": "kN", "displacement": "mm", "strain": "%"}


@dataclass
class Plan:
    kind: str
    head: str
    steps: list[str]
    control: dict
    files: dict[str, str] = field(default_factory=lambda: {"steel.toml": STEEL, "alloy.toml": ALLOY})
    growth: float = 1.0
    source: str = "none"  # of the crack length
    extra_step: str = ""  # one that an amendment may add

    @property
    def text(self):
        control = "".join(f"{key} = {json.dumps(value)}\n" for key, value in self.control.items())
        return "\n".join([self.head, f"[control]\n{control}", *self.steps])


class Author:
    """`stream` is false for a controller that takes single points slowly; `top` is in Hz."""

    def __init__(self, random, stream, top, size):
        self._random, self._stream, self._top, self._size = random, stream, top, size

    def plan(self, actuators, heavy):
        """With at most so many. A `heavy` specimen suits the simulated 100 kN frames."""
        random = self._random
        kinds = ["crack"] * 4 + ["plain"] * 2 + ["displacement", "strain"] + ["actuators"] * (actuators > 1)
        kind = random.choice(kinds)
        self._count = random.randint(2, actuators) if kind == "actuators" else 1
        self._top = min(self._top, 5) if kind == "strain" else self._top  # as ASTM E606 tests go
        self._mode = kind if kind in _UNITS else "force"
        self._tension = kind == "crack" or (kind == "displacement" and random.random() < 0.5)
        #: The size of the test's loads, in its unit.
        self._full = {"crack": 6.0, "displacement": 0.2, "strain": 0.8}.get(kind, 12.0)
        self._full *= (3 if kind == "crack" else 1.5) if heavy and self._mode == "force" else 1
        cracked = _CRACKED.replace("10.16", "30.48") if heavy else _CRACKED
        control = {
            "error_budget": f"{random.choice([2, 2, 2, 1, 3])} %",
            "ramp_time": f"{random.choice([0.3, 0.5, 1])} s",
        }
        if self._mode != "force":
            control["mode"] = self._mode
        self._plan = plan = Plan(kind, "", [], control)
        measure = ""
        if kind == "crack":
            plan.source = random.choice(
                ["cod", "cod", "cod", "optical", "gauge", "slow"] if self._stream else ["optical", "gauge"]
            )
            measure = "[measure]\n" + (
                "slow_cycles = true\n" if plan.source == "slow" else f'source = "{plan.source}"\n'
            )
            plan.growth = random.choice([1, 5, 15, 15]) if plan.source == "cod" else 1.0
        specimen = cracked if kind == "crack" else _COUPON
        plan.head = f'name = "Campaign"\n[specimen]\n{specimen}\n{self._limits(heavy)}\n{measure}'
        self._crack, self._timed = 20.0, False
        if kind == "strain" and self._stream:
            plan.steps.append(step("modulus", amplitude="0.06 %", frequency="2 Hz"))
        plan.steps.append(self._cycling("step", first=True))
        for _ in range(random.randint(0, 3)):
            plan.steps.append(self._any_step())
        if not self._end():
            plan.extra_step = self._cycle("step")
        return plan

    def _limits(self, heavy):
        low, high = (0 if self._tension else -1.15 * self._full), 1.15 * self._full
        if heavy and self._mode == "displacement":  # nothing tells when the valve will run out, so leave room
            low = min(low, -0.05 * self._full)
        span = f'["{low:.4g} {_UNITS[self._mode]}", "{high:.4g} {_UNITS[self._mode]}"]'
        if self._count > 1:
            return "".join(
                f'[[channel]]\nname = "{name}"\nforce = {span}\n' for name in "xyzw"[: self._count]
            )
        if self._mode != "force":
            return f'[limits]\nforce = ["-45 kN", "45 kN"]\n{self._mode} = {span}\n'
        gauge = (
            '[[signal]]\nname = "lug"\nlimits = ["-0.2 %", "0.2 %"]\n'
            if self._stream and self._random.random() < 0.2
            else ""
        )
        return f"[limits]\nforce = {span}\n{gauge}"

    def _load(self, share):
        loads = [f"{share * self._full * (1 - 0.1 * i):.4g} {_UNITS[self._mode]}" for i in range(self._count)]
        return loads if self._count > 1 else loads[0]

    def _valley(self):
        """A share of the full load. One near zero could not be told from unloading."""
        return self._random.choice([0.0, 0.05, 0.15, 0.25] if self._tension else [0.0, 0.15, -0.3, -0.6])

    def _speed(self):
        random, hertz = self._random, self._top * self._random.choice([0.3, 0.5, 1])
        choice = random.random() if self._stream else 1
        if choice < 0.12:
            return {"frequency": "auto", "max_frequency": f"{self._top:g} Hz"}
        if choice < 0.3:
            return {
                "frequency": f"{hertz:g} Hz",
                "rate": f"{random.uniform(0.3, 1) * hertz * self._full:.3g} {_UNITS[self._mode]}/s",
            }
        return {"frequency": f"{hertz:g} Hz"}

    def _cycles(self):
        return max(round(self._random.uniform(0.1, 1) * self._size), 2)

    def _cycle(self, table, kind="cycle", **until):
        random = self._random
        peak = random.uniform(0.45, 0.7)
        keys = {"peak": self._load(peak), "valley": self._load(self._valley()), **self._speed()}
        if kind == "cycle" and self._mode == "strain" and random.random() < 0.15:
            return step(kind, table, **keys, peak_hold="0.2 s", until=until or {"cycles": 5})
        return step(kind, table, **keys, until=until or {"cycles": self._cycles()})

    def _spectrum(self, table):
        random, name = self._random, f"loads{len(self._plan.files)}.csv"
        count = max(self._cycles() // 2, 3) if self._stream else 3
        lowest = 0.0 if self._tension else -0.6
        rows = [
            [
                random.uniform(0.45, 0.7) if i % 2 == 0 else max(self._valley(), lowest)
                for _ in range(self._count)
            ]
            for i in range(2 * count)
        ]
        heading, timed = [f"load{i}" for i in range(self._count)], self._stream and random.random() < 0.2
        if timed:
            heading, rows = ["time (s)", *heading], [[0.25 * i, *row] for i, row in enumerate(rows)]
        self._plan.files[name] = "\n".join(
            [",".join(heading), *(",".join(f"{v:.3f}" for v in row) for row in rows), ""]
        )
        self._timed |= timed
        keys = {"timing": "file"} if timed else self._speed()
        channel = [f"load{i}" for i in range(self._count)]
        return step(
            "spectrum",
            table,
            file=name,
            channel=channel,
            scale=self._load(1),
            **keys,
            until={"passes": random.randint(1, 2)},
        )

    def _under_k(self, table):
        random = self._random
        if self._plan.growth == 15 and table == "step" and random.random() < 0.5:
            self._crack += 0.25
            first, until = f"{random.uniform(11.5, 12.5):.3g} MPa*sqrt(m)", {"crack": f"{self._crack:g} mm"}
            return step(
                "precrack", first=first, last="11 MPa*sqrt(m)", frequency=f"{self._top:g} Hz", until=until
            )
        dk = f"{random.uniform(7.5, 10):.3g} MPa*sqrt(m)"
        return step("k", table, dk=dk, ratio=0.1, **self._speed(), until={"cycles": self._cycles()})

    def _cycling(self, table, first=False):
        random, plan, choice = self._random, self._plan, self._random.random()
        if plan.kind == "crack" and choice < (0.7 if plan.source == "optical" else 0.35):
            return self._under_k(table)
        if plan.growth == 15 and table == "step" and choice < 0.7:
            self._crack += 0.25
            until = {"crack": f"{self._crack:g} mm"}
            return step(
                "cycle",
                peak=self._load(0.7),
                valley=self._load(0.05),
                frequency=f"{self._top:g} Hz",
                until=until,
            )
        if choice > 0.75:
            return self._spectrum(table)
        text = self._cycle(table, "marker" if not first and random.random() < 0.2 else "cycle")
        if random.random() < 0.3:
            text += self._single(f"{table}.insert", every={"cycles": max(self._size // 3, 2)})
        return text

    def _single(self, table, **every):
        random, choice = self._random, self._random.random()
        speed = {"frequency": f"{self._top / 2:g} Hz"} if random.random() < 0.3 or self._timed else {}
        if choice < 0.5:
            return step(
                "overload",
                table,
                peak=self._load(random.uniform(0.85, 1)),
                valley=self._load(0.05),
                **speed,
                **every,
            )
        if choice < 0.65:
            valley = 0.0 if self._tension else -random.uniform(0.8, 1)
            return step(
                "underload", table, valley=self._load(valley), peak=self._load(0.45), **speed, **every
            )
        if choice < 0.75:
            return step("dwell", table, time=f"{random.choice([0.3, 1.5])} s", **every)
        timed = {"time": "1 s"} if every or random.random() < 0.4 else {}
        return step("pause", table, load=self._load(0.42), **timed, **every)

    def _any_step(self):
        random, choice = self._random, self._random.random()
        if choice < 0.35:
            return self._single("step")
        if choice < 0.5:
            top = self._load(random.uniform(0.2, 0.3))
            ramps = [step("ramp", "step.step", to=to, time="0.6 s") for to in (self._load(0), top)]
            parts = [*ramps, step("dwell", "step.step", time="0.4 s"), ramps[0]]
            return step("repeat", times=random.randint(2, 4)) + "".join(parts)
        if choice < 0.6:
            return step("repeat", times=2) + self._cycling("step.step") + self._single("step.step")
        return self._cycling("step")

    def _end(self):
        """Perhaps a last step that ends the specimen."""
        random, plan = self._random, self._plan
        if not self._stream or random.random() > (0.12 if self._mode == "force" else 0.4):
            return False
        if self._mode != "force":
            plan.growth = 10.0 if self._mode == "strain" else 7000.0
            keys = {
                "peak": self._load(1),
                "valley": self._load(0 if self._tension else -1),
                "frequency": f"{self._top:g} Hz",
            }
            plan.growth *= 8 if self._tension else 1
            plan.steps.append(step("cycle", **keys, until={"load_drop": "20 %"}))
        elif plan.source == "cod":
            plan.head = plan.head.replace(f'"{1.15 * self._full:.4g} kN"', f'"{2.2 * self._full:.4g} kN"')
            plan.steps.append(step("toughness", rate=f"{0.7 * self._full:.3g} kN/s"))
        else:
            return False
        return True
