"""Faults that a release has had, each put back for a while. The campaign must find every one."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from drivers.daq.player import Player
from rig.engine import compensation
from rig.engine.compensation import Compensator
from rig.engine.crack import Tracker
from rig.engine.engine import Engine
from rig.engine.load_check import LoadCheck, PlanLoadCheck
from rig.engine.measuring import Measurer
from rig.service.session import Session
from rig.station.memory import TestMemory


def _nothing(*_, **__):
    return None


@contextmanager
def _all(*patches):
    with ExitStack() as stack:
        for one in patches:
            stack.enter_context(one)
        yield


def no_load_check():
    methods = [(LoadCheck, name) for name in ("check_points", "check_move", "check_force")]
    methods += [(PlanLoadCheck, name) for name in ("check_block", "check_move")]
    return _all(*(patch.object(owner, name, _nothing) for owner, name in methods))


def check_goes_by_the_last_cycles():
    note_peak, prober = Engine._note_peak, Engine._prober
    return _all(
        patch.object(
            Engine, "_note_peak", lambda self, stage, *more: stage.wave and note_peak(self, stage, *more)
        ),
        patch.object(Engine, "_prober", lambda self: prober(self)._replace(peak=self._peak)),
        patch.object(PlanLoadCheck, "check_move", _nothing),
    )


def gain_ignores_the_speed():
    terms = compensation.terms
    return patch.object(
        compensation, "terms", lambda levels, seconds: terms(levels, np.full(len(seconds), 0.03))
    )


def gain_outlives_a_break():
    note_break = Compensator.note_break
    return patch.object(
        Compensator,
        "note_break",
        lambda self, level: self.rest_at(level) if self._start else note_break(self, level),
    )


def any_reading_is_believed():
    return _all(
        patch.object(Measurer, "optical_doubt", _nothing), patch("rig.engine.load_check.CRACK_CHANGE", np.inf)
    )


def a_jump_is_believed():
    plausible = Tracker._plausible
    return patch.object(
        Tracker, "_plausible", lambda self, reading, exposure, _: plausible(self, reading, exposure, True)
    )


def a_wrong_scale_is_compensated():
    return patch.object(Compensator, "_disagreement", _nothing)


def an_old_copy_resumes():
    return patch.object(TestMemory, "refuse_old_copy", _nothing)


def a_run_starts_again():
    return patch.object(Session, "unfinished", _nothing)


def a_new_bridge_believes_in_no_load():
    begin = Player.__init__

    def forgetful(self, backend, device, playing):
        begin(self, backend, device, playing)
        device.level = (0.0,) * len(device.level)

    return patch.object(Player, "__init__", forgetful)


MUTANTS = {
    mutant.__name__: mutant
    for mutant in (
        no_load_check,
        check_goes_by_the_last_cycles,
        gain_ignores_the_speed,
        gain_outlives_a_break,
        any_reading_is_believed,
        a_jump_is_believed,
        a_wrong_scale_is_compensated,
        an_old_copy_resumes,
        a_run_starts_again,
        a_new_bridge_believes_in_no_load,
    )
}

#: A mutant cannot show in a seed whose description does not match, so such seeds need not be run.
NEEDS = {
    "a_jump_is_believed": "gauge-slip@.*=1.2",
    "a_wrong_scale_is_compensated": "force-scale",
    "an_old_copy_resumes": "copy_record",
    "a_new_bridge_believes_in_no_load": "nidaq.*interrupt",
}
