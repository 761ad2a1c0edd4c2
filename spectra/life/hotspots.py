"""Damage at every node of a model, from its stresses under unit loads and the history of those loads."""

import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spectra.counting import rainflow_rows
from spectra.errors import InputError
from spectra.life import kernel
from spectra.life.miner import compiled_curve, damage_on
from spectra.materials import Material
from spectra.sequence import Floats, Integers

__all__ = ["HotSpots", "cluster", "hot_spots", "von_mises"]

_SAMPLES_AT_ONCE = 160_000  # nodes times steps in memory for each worker
_SAMPLES_A_TASK = 2_500_000
_TASKS_IN_FLIGHT = 256


@dataclass(frozen=True, eq=False)
class HotSpots:
    """For each node: Miner's sum and the cycles of one pass, and the largest von Mises stress in MPa."""

    damage: Floats
    cycles: Floats
    largest: Floats

    @property
    def ranking(self) -> Integers:
        """The nodes, the most damaged first."""
        return np.lexsort((-self.largest, -self.damage))


def von_mises(unit_stress: ArrayLike, loads: ArrayLike, signed: bool = True) -> Floats:
    """A history for each node; the arguments are those of `hot_spots`. Stresses are in MPa."""
    unit, channels = _checked(unit_stress, loads)
    out = np.empty((len(unit), channels.shape[1]))
    for node, row in zip(_deviatoric(unit, len(channels)), out, strict=True):
        kernel.signed_squares(node, channels, signed, row)
    return np.copysign(np.sqrt(np.abs(out)), out)


def hot_spots(
    unit_stress: ArrayLike,
    loads: ArrayLike,
    material: Material,
    signed: bool = True,
    repeating: bool = True,
    executor: Executor | None = None,
) -> HotSpots:
    """Superpose, then von Mises, rainflow, Goodman and Miner, on local threads unless given an `executor`.

    `unit_stress[node, channel]` holds xx, yy, zz, xy, yz, zx in MPa for one unit of `loads[step, channel]`.
    Plain von Mises folds compression onto tension; `signed` gives it the hydrostatic stress's sign.
    """
    unit, channels = _checked(unit_stress, loads)
    curve, goodman = compiled_curve(material)
    size, found = max(_SAMPLES_A_TASK // channels.shape[1], 1), np.empty((3, len(unit)))
    waiting: deque[tuple[int, Future[Floats]]] = deque()
    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(os.cpu_count()))
        stack.callback(lambda: [future.cancel() for _, future in waiting])
        for start in range(0, len(unit), size):
            nodes = unit[start : start + size]
            waiting.append((start, pool.submit(_assess, nodes, channels, curve, goodman, signed, repeating)))
            while waiting and (len(waiting) >= _TASKS_IN_FLIGHT or start + size >= len(unit)):
                first, future = waiting.popleft()
                found[:, first : first + size] = future.result()
    return HotSpots(*found)


@contextmanager
def cluster(address: str, timeout: float = 10.0) -> Iterator[Executor]:
    """An executor on the Dask scheduler at `address`, whose workers need this product installed.

    `timeout` is in s.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs Dask: in the clone, run pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=timeout)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        executor = client.get_executor(pure=False)
        try:
            executor.submit(_present).result(6 * timeout)  # a worker's first import is slow
        except Exception as error:  # Dask passes on whatever the far side raised
            raise InputError(f"the cluster at {address} cannot run fatigue-rig: {error!r}") from None
        yield executor


def _present() -> None:
    """To run this, a worker must import the product."""


def _checked(unit_stress: ArrayLike, loads: ArrayLike) -> tuple[Floats, Floats]:
    unit, history = np.require(unit_stress, np.float64, ["C", "W"]), np.asarray(loads, dtype=float)
    if history.ndim != 2 or len(history) < 2 or unit.shape[1:] != (history.shape[1], 6) or not unit.size:
        raise InputError(f"stresses of shape {unit.shape} do not fit loads of shape {history.shape}")
    if not np.isfinite(unit.min() + unit.max() + history.min() + history.max()):
        raise InputError("a unit stress or a load is not a finite number")
    return unit, np.pad(history.T.copy(), ((0, -history.shape[1] % 4), (0, 0)))


def _deviatoric(unit: Floats, channels: int) -> Floats:
    """Five components whose squares add up to von Mises squared, and the trace; zero for added channels."""
    xx, yy, zz, xy, yz, zx = np.moveaxis(unit, 2, 0)
    parts, root = np.zeros((len(unit), channels, 6)), np.sqrt(3)
    six = [xx - (yy + zz) / 2, root / 2 * (yy - zz), root * xy, root * yz, root * zx, xx + yy + zz]
    parts[:, : unit.shape[1]] = np.stack(six, axis=2)
    return parts


def _assess(
    unit: Floats, channels: Floats, curve: Floats, goodman: kernel.Goodman, signed: bool, repeating: bool
) -> Floats:
    channels = np.require(
        channels, requirements=["C", "W"]
    )  # read-only from a network, it would compile anew
    unit, steps = _deviatoric(unit, len(channels)), channels.shape[1]
    size, found = max(_SAMPLES_AT_ONCE // steps, 1), np.empty((3, len(unit)))
    (amplitude, mean), rest = np.empty((2, size * steps // 2 + 1)), np.empty((size, steps))

    def by_node(each: Floats, offsets: Integers) -> Floats:
        total, filled = np.zeros(len(offsets) - 1), np.diff(offsets) > 0
        total[filled] = np.add.reduceat(each, offsets[:-1][filled])
        return total

    for start in range(0, len(unit), size):
        nodes, (damage, count, largest) = unit[start : start + size], found[:, start : start + size]
        ends = np.zeros(len(nodes) + 1, np.int64)
        left = rest[: len(nodes), : kernel.sift(nodes, channels, signed, amplitude, mean, ends[1:], rest)]
        cycles, offsets = rainflow_rows(left, repeating)
        largest[:] = np.abs(left).max(axis=1)
        count[:] = np.diff(ends) + by_node(cycles.count, offsets)
        damage[:] = by_node(damage_on(curve, goodman, amplitude[: ends[-1]], mean[: ends[-1]]), ends)
        damage += by_node(cycles.count * damage_on(curve, goodman, cycles.range / 2, cycles.mean), offsets)
    return found
