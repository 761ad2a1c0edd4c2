"""Emulated instruments for tests: a lab with any controller and gauges, and a scripted far end of a cable."""

import contextlib
import math
import os
import select
import socket
import subprocess
import threading
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import rigs
import sim.process
from rig.cli.children import rig_command
from rig.cli.mounting import fittings_of
from rig.plan.loading import load_plan
from spectra.counting import turning_positions
from spectra.errors import InputError

LINKS = ["socket", "visa", pytest.param("pty", marks=pytest.mark.skipif(os.name == "nt", reason="no pty"))]


def mount(lab, text, emulate="native", gauges=(), speed=math.inf, **options):
    """As `lab.mount`, with gauges. The controller's emulator becomes `lab.emulator`."""
    lab.plan.write_text(text)
    fittings, build = fittings_of(load_plan(lab.plan), gauges), sim.process._controller

    def keep(*arguments):
        lab.emulator = build(*arguments)
        return lab.emulator

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rigs, "serve", partial(sim.process.serve, fittings=fittings))
        patch.setattr(sim.process, "_controller", keep)
        return lab.mount(text, speed, emulate=emulate, **options)


def once_past(lab, end_points, act):
    """The emulator's clock waits for `act`, when the specimen has had so many reversals. Returns an event."""
    servo, done = lab.emulator._servo, threading.Event()

    def run(*arguments, follow=servo.run):
        values = follow(*arguments)
        if lab.frame.end_points > end_points and not done.is_set():
            try:
                act()
            finally:
                done.set()
        return values

    servo.run = run
    return done


def run_and_kill(lab, end_points):
    """The real command, killed once the specimen has had so many reversals."""
    command = rig_command(
        "run", lab.plan, "--station", lab.station, "--record", lab.path, "--headless", "--yes"
    )
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as engine:
        killed, deadline = once_past(lab, end_points, engine.kill), time.monotonic() + 90
        try:
            while not killed.wait(0.3):
                assert time.monotonic() < deadline
                with contextlib.suppress(InputError):  # a busy computer may have let a short watchdog act
                    if lab.status()["state"] == "held":
                        lab.ask("continue")
        finally:
            engine.kill()


def go_on_until_refused(lab):
    """After a trip, continue a test whose frame nobody has started yet."""

    rigs.wait_until(lambda: lab.status()["saved"] == lab.status()["changes"])
    lab.ask("continue", acknowledge=True)
    rigs.wait_until(
        lambda: "the frame is not running" in (now := lab.status())["reason"] and not now["going"]
    )
    assert lab.status()["state"] == "held"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def reversals(forces):
    """From no load and back to it."""
    path = np.concatenate([[0], forces, [0]])
    return path[turning_positions(path)][1:-1]


@contextlib.contextmanager
def far_end(kind, answer, end=b"\n"):
    """`answer(line)` gives bytes to send, seconds to pause and events to wait for, in any order.

    Yields `address`, `heard` and `send`.
    """
    stop, far = threading.Event(), SimpleNamespace(heard=[], connected=threading.Event())
    with contextlib.ExitStack() as stack:
        if kind == "pty":
            import tty

            master, slave = os.openpty()
            tty.setraw(slave)
            stack.callback(os.close, master)
            stack.callback(os.close, slave)
            far.address, far.send = os.ttyname(slave), partial(os.write, master)
        else:
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            port = listener.getsockname()[1]
            far.address = (
                f"socket://127.0.0.1:{port}" if kind == "socket" else f"TCPIP0::127.0.0.1::{port}::SOCKET"
            )

        def ready(source):
            while not stop.is_set():
                if select.select([source], [], [], 0.01)[0]:
                    return True
            return False

        def serve():
            source, receive, partial_line = None, None, b""
            if kind == "pty":
                source, receive = master, partial(os.read, master)
            elif ready(listener):
                source = stack.enter_context(listener.accept()[0])
                source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                receive, far.send = source.recv, source.sendall
            far.connected.set()
            with contextlib.suppress(OSError, ValueError):  # the test may close the socket first
                while ready(source) and (data := receive(4096)):
                    *lines, partial_line = (partial_line + data).split(end)
                    for line in lines:
                        far.heard.append(line.decode().strip())
                        for piece in answer(far.heard[-1]) or ():
                            if stop.is_set():
                                return
                            if isinstance(piece, threading.Event):
                                rigs.wait_until(lambda piece=piece: piece.is_set() or stop.is_set())
                            else:
                                far.send(piece) if isinstance(piece, bytes) else time.sleep(piece)

        thread = threading.Thread(target=serve)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield far


@contextlib.contextmanager
def serving(*instruments):
    stop = threading.Event()
    threads = [threading.Thread(target=sim.process._keep_serving, args=(i, stop)) for i in instruments]
    for thread in threads:
        thread.start()
    try:
        yield instruments[0]
    finally:
        stop.set()
        for thread, instrument in zip(threads, instruments, strict=True):
            thread.join()
            instrument.close()


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
