"""Processes and cables on a virtual clock. Each thread is a greenlet, and time moves only when all of them wait."""

import math
from concurrent.futures import Future

from greenlet import getcurrent, greenlet

from drivers.clock import Clock
from drivers.errors import LinkError
from drivers.links import Link

_EPOCH, _LATENCY = 1.8e9, 0.0005
_MOST_SWITCHES = 400_000


class Killed(BaseException):
    """Raised by all that a dead process touches, so that it cannot tidy up."""


class StuckError(Exception):
    pass


class World:
    def __init__(self):
        self.now, self._hub, self._waiting = 0.0, getcurrent(), {}

    def run(self, job):
        """Until `job` returns. An error in any thread of it is raised here."""
        done, switches = Process(self).start(job, "main"), 0
        while not done.done():
            if (switches := switches + 1) > _MOST_SWITCHES:
                raise StuckError(f"nothing ends, after {self.now:.0f} s")
            thread, due = None, math.inf
            for candidate, (process, until, ready) in self._waiting.items():
                at = self.now if process.dead or (ready and ready()) else until
                if (at := at if process.dead else max(at, process.frozen_until)) < due:
                    thread, due = candidate, at
            self.now = max(self.now, due)
            del self._waiting[thread]
            thread.switch()
        return done.result()

    def close(self):
        for thread, (process, _, _) in list(self._waiting.items()):
            process.dead = True
            thread.switch()

    def add(self, thread, process):
        thread.parent, self._waiting[thread] = self._hub, (process, self.now, None)

    def block(self, process, seconds, ready):
        self._waiting[getcurrent()] = process, self.now + seconds, ready
        self._hub.switch()


class Process(Clock):
    """The clock of one process. It can be frozen, or killed with all its threads."""

    def __init__(self, world):
        self._world, self.dead, self.frozen_until = world, False, 0.0

    def check_alive(self):
        if self.dead:
            raise Killed

    def now(self):
        self.check_alive()
        return self._world.now

    def utc(self):
        return _EPOCH + self.now()

    def until(self, ready, seconds):
        self.check_alive()
        if not (ready and ready()):
            self._world.block(self, seconds, ready)
        self.check_alive()
        return bool(ready and ready())

    def sleep(self, seconds):
        self.until(None, seconds)

    def wait(self, event, seconds):
        return self.until(event.is_set, seconds)

    def start(self, job, name):
        outcome = Future()

        def work(*_):
            try:
                self.check_alive()
                outcome.set_result(job())
            except Killed:
                outcome.set_result(None)
            except Exception as error:
                if name != "gauge" and not self.dead:
                    raise
                outcome.set_exception(error)

        self._world.add(greenlet(work), self)
        return outcome


class Socket:
    """Stands in for `drivers.native.port.Port`. An idle server wakes no more often than `idle` s."""

    number = 1

    def __init__(self, process, idle):
        self._process, self._idle = process, idle
        self.host, self.incoming, self.closed = None, b"", False

    @property
    def connected(self):
        return self.host is not None and not self.host.clock.dead

    def receive(self, seconds):
        self._process.until(lambda: self.incoming, max(seconds, self._idle) if seconds else _LATENCY)
        data, self.incoming = self.incoming, b""
        return data

    def send(self, data):
        if self.connected:
            self.host.incoming += data

    def hang_up(self):
        self.host = None

    def close(self):
        self.host, self.closed = None, True


class Cable(Link):
    """The host's end of a `Socket`."""

    def __init__(self, process, socket, address):
        self.address, self.clock, self._socket, self.incoming = address, process, socket, b""
        self._port = None

    def write(self, data):
        self.clock.sleep(_LATENCY)
        if self._port is None and not self._socket.closed:
            self._port = self._socket.host = self
        self._check()
        self._socket.incoming += data

    def read(self, seconds):
        if self._port is not None:
            self.clock.until(lambda: self.incoming or self._socket.host is not self, max(seconds, 0))
            if not self.incoming:
                self._check()
        data, self.incoming = self.incoming, b""
        return data

    def disconnect(self):
        self._port, self.incoming = None, b""
        if self._socket.host is self:
            self._socket.hang_up()

    close = disconnect

    def _check(self):
        if self._socket.host is not self:
            self.disconnect()
            raise LinkError(f"{self.address}: the connection is closed")

    def _connect(self):
        pass

    def _read(self, seconds):
        return b""
