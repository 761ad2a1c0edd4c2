"""A controller behind the load check. Nothing else in the product holds a driver that can move a load."""

from collections.abc import Callable
from typing import cast

import numpy as np

from drivers.controller import Controller, ExtendedController
from drivers.messages import Feature, Levels, Rows
from rig.engine.entries import Block
from rig.engine.load_check import LoadCheck, PlanLoadCheck
from rig.plan.points import for_controller
from spectra.sequence import Floats


class CheckedController:
    """The methods that move raise `LoadRefusedError`, and then nothing was sent."""

    def __init__(self, controller: Controller, check: LoadCheck) -> None:
        self._controller, self.check, self.identity = (
            cast(ExtendedController, controller),
            check,
            controller.identity,
        )
        # These move nothing, or only towards safety.
        self.poll, self.configure, self.start = controller.poll, controller.configure, controller.start
        self.hold, self.flush, self.block_size = controller.hold, controller.flush, controller.block_size
        self.interlock, self.reset, self.release = controller.interlock, controller.reset, controller.release

    @property
    def abandon(self) -> Callable[[], None] | None:
        return self._controller.abandon if Feature.ABANDON in self.identity.features else None

    def send_block(self, block: Block) -> None:
        """Points of a test."""
        assert isinstance(self.check, PlanLoadCheck)
        self.check.check_block(block)
        self._controller.send(block.first, for_controller(block.rows), block.cursor.park)

    def send(self, first: int, points: Rows, park: Levels) -> None:
        """Points outside a test."""
        self.check.check_points(first, points["target"], points["command"], points["flags"])
        self.check.check_force(park)
        self._controller.send(first, points, park)

    def ramp(
        self, level: Levels, seconds: float, park: Levels, capture: bool = False, then: Levels | None = None
    ) -> None:
        """`then` is the target of the point that is to follow."""
        self.check.check_move(level, then)
        self.check.check_force(tuple(np.where(np.abs(park) <= np.abs(level), 0.0, park).tolist()))
        self._controller.ramp(level, seconds, park, capture)

    def go_to_force(self, force: Levels, seconds: float, park: Levels) -> None:
        """In any control mode."""
        if all(mode == "force" for mode in self.identity.modes):
            self.check.check_force(force)
            self.check.check_force(park)
            self._controller.ramp(force, seconds, park)
        else:
            self.seek(force, seconds, park)

    def seek(self, force: Levels, seconds: float, park: Levels) -> None:
        self.check.check_force(force)
        self.check.check_force(park)
        self._controller.seek(force, seconds, park)

    def curve(self) -> Floats:
        """The two captured signals along the last ramp, a row each: all of it, if the controller keeps that."""
        if Feature.CURVE in self.identity.features:
            return self._controller.curve().T.astype(float)
        capture = self._controller.ramp_capture()
        return np.array([capture["force"].ravel(), capture["cod"].ravel()], float)
