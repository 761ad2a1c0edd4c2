"""How an actuator follows a sine, as commissioning measured it, and what that means for a plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spectra.sequence import Floats

#: A loop is close to ringing if its gain rises above this, and soft if it falls below that short of so many Hz.
RINGING_GAIN, SOFT_GAIN, SOFT_HERTZ = 1.1, 0.9, 20.0
_LONGEST_DELAY = 0.1  # s


@dataclass(frozen=True)
class Response:
    """`gain` is the range delivered over the range commanded, and `delay` is in s, at each of `hertz`."""

    hertz: Floats
    gain: Floats
    delay: Floats
    at_rest: float  # the gain of a slow move

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Response":
        hertz, gain, delay = np.array([stored[key] for key in ("hertz", "gain", "delay_s")], float)
        if not (len(hertz) and (np.diff(hertz, prepend=0) > 0).all() and (gain > 0).all()):
            raise ValueError("a response needs rising frequencies, each with a gain")
        return cls(hertz, gain, delay, float(stored["gain_at_rest"]))

    def dump(self) -> dict[str, Any]:
        lists = {"hertz": self.hertz, "gain": self.gain.round(4), "delay_s": self.delay.round(5)}
        return {key: values.tolist() for key, values in lists.items()} | {
            "gain_at_rest": round(self.at_rest, 4),
            "tuning": self.tuning,
        }

    def gain_at(self, hertz: Floats) -> Floats:
        """Beyond the last frequency measured, it is taken to fall with the square of the frequency."""
        known = np.interp(hertz, [0, *self.hertz], [1, *self.gain])
        return np.asarray(known * np.minimum(self.hertz[-1] / hertz, 1) ** 2)

    @property
    def signal_delay(self) -> float:
        """s from a peak of the command to that of the signal, where the frame still follows."""
        following = self.delay[(self.gain > 0.5) & (self.hertz >= min(5, self.hertz[-1]))]
        return float(np.clip(np.median(following if len(following) else self.delay), 0, _LONGEST_DELAY))

    @property
    def tuning(self) -> str:
        if self.gain.max() > RINGING_GAIN:
            return "close to ringing"
        return "soft" if (self.gain[self.hertz <= SOFT_HERTZ] < SOFT_GAIN).any() else "well tuned"

    def __str__(self) -> str:
        at = int(self.gain.argmax())
        weak = np.flatnonzero(self.gain < SOFT_GAIN)
        if self.tuning == "close to ringing":
            finding = (
                f"it delivers {self.gain[at]:.2f} times the command at {self.hertz[at]:g} Hz. Lower its gain"
            )
        elif len(weak):
            finding = (
                f"it delivers only {self.gain[weak[0]]:.2f} of the command at {self.hertz[weak[0]]:g} Hz"
            )
            finding += (
                ". Raise its gain, or test slowly"
                if self.tuning == "soft"
                else ", and follows well below that"
            )
        else:
            finding = f"it follows within 10 % up to {self.hertz[-1]:g} Hz, the fastest that was tried"
        return f"the loop is {self.tuning}: {finding}. Its delay is {1000 * self.signal_delay:.1f} ms"
