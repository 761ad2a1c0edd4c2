"""Real MQTT brokers on loopback, and a plain client that watches one."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
from contextlib import suppress

import paho.mqtt.client as paho
import pytest

from rigs import wait_until

USER, PASSWORD = "frame", "s3cret-of-the-lab"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


def _program(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


class Broker:
    def __init__(self, folder):
        self.folder, self.port, self.watchers = folder, free_port(), []

    def table(self, *lines, password=PASSWORD):
        """For a station file."""
        keys = [f"port = {self.port}", f'username = "{USER}"', f'password = "{password}"', 'every = "0.1 s"']
        return "\n".join(["", "[mqtt]", *keys, *lines, ""])

    def watch(self):
        self.watchers.append(Watcher(self.port))
        return self.watchers[-1]

    def stop(self):
        while self.watchers:
            self.watchers.pop().close()
        self._stop()


class Mosquitto(Broker):
    def start(self, *settings):
        users, config = self.folder / "users", self.folder / "mosquitto.conf"
        users.unlink(missing_ok=True)
        subprocess.run([_program("mosquitto_passwd"), "-b", "-c", users, USER, PASSWORD], check=True)
        lines = [f"user {getpass.getuser()}", f"password_file {users}", f"listener {self.port} 127.0.0.1"]
        config.write_text("\n".join([*lines, *settings, ""]))
        self._process = subprocess.Popen([_program("mosquitto"), "-c", config], stderr=subprocess.DEVNULL)
        wait_until(lambda: _listens(self.port))
        return self

    def _stop(self):
        self._process.kill()
        self._process.wait()


class Embedded(Broker):
    def start(self):
        from rig.service.mqtt.broker import serve

        self._stopping, ready = threading.Event(), threading.Event()
        arguments = (self.port, self._stopping, ready.set, USER, PASSWORD)
        self._thread = threading.Thread(target=serve, args=arguments, daemon=True)
        self._thread.start()
        assert ready.wait(30)
        return self

    def _stop(self):
        self._stopping.set()
        self._thread.join(30)
        assert not self._thread.is_alive()


class Watcher:
    def __init__(self, port):
        self.heard, subscribed = [], threading.Event()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.username_pw_set(USER, PASSWORD)
        client.on_connect = lambda *_: client.subscribe("#", 1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.heard.append(message)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(30)

    def of(self, leaf):
        return [json.loads(m.payload) for m in self.heard if m.topic.endswith(f"/{leaf}") and m.payload]

    def wait_for(self, leaf, **keys):
        return wait_until(
            lambda: next((data for data in self.of(leaf) if keys.items() <= data.items()), None)
        )

    def send(self, topic, data, retain=False):
        payload = data if isinstance(data, bytes) else json.dumps(data)
        self.client.publish(topic, payload, 1, retain).wait_for_publish(10)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
