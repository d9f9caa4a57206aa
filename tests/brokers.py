"""Brokers on loopback that a test can kill, and a third-party client that listens to them."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import paho.mqtt.client as paho
import pytest

from tests.support import BENCH, wait_for

EMBEDDED = """
import asyncio, sys
from bench.live.broker import embedded_broker
async def main():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.sleep(600)
asyncio.run(main())
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Broker:
    def __init__(self, kind, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._command = [sys.executable, "-c", EMBEDDED, str(self.port)]
        if kind == "mosquitto":
            if not (program := shutil.which(kind, path=f"{os.environ['PATH']}:/usr/sbin")):
                pytest.skip("mosquitto is not installed")
            own = "user root\n" if os.getuid() == 0 else ""
            Path("broker.conf").write_text(f"{own}listener {self.port} 127.0.0.1\n{settings}\n")
            self._command = [program, "-c", "broker.conf"]

    def start(self):
        def listens():
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return True

        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_for(listens)
        return self

    def kill(self, *error):
        self._process.kill()
        self._process.wait()

    __enter__, __exit__ = start, kill


class Listener:
    """`heard` has the topic below `bench/`, the content and the retain flag of each message."""

    def __init__(self, broker):
        self.heard, subscribed = [], []
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_message = self._hear
        self.client.on_subscribe = lambda *rest: subscribed.append(True)
        self.client.connect("127.0.0.1", broker.port)
        self.client.subscribe("bench/#", 1)
        self.client.loop_start()
        wait_for(lambda: subscribed)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.client.disconnect()
        self.client.loop_stop()

    def _hear(self, client, data, message):
        with suppress(ValueError, RecursionError):
            topic = message.topic.removeprefix("bench/")
            self.heard.append((topic, json.loads(message.payload), message.retain))

    def on(self, topic, **fields):
        return [m for t, m, _ in list(self.heard) if t == topic and fields.items() <= m.items()]

    def expect(self, topic, **fields):
        wait_for(lambda: self.on(topic, **fields))
        return self.on(topic, **fields)[-1]

    def command(self, rig, name, retain=False, **fields):
        """Returns the acknowledgement."""
        content = {"id": uuid.uuid4().hex, "time": time.time(), "command": name, **fields}
        earlier = len(self.on(f"{rig}/ack", id=content["id"]))
        self.client.publish(f"bench/{rig}/command", json.dumps(content), 1, retain)
        wait_for(lambda: len(self.on(f"{rig}/ack", id=content["id"])) > earlier)
        return self.on(f"{rig}/ack", id=content["id"])[-1]


class Dashboard:
    def __init__(self, *options):
        command = [BENCH, "serve", "--port=0", "--json", *map(str, options)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE)
        vars(self).update(json.loads(self.process.stdout.readline()))

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.terminate()
        self.process.communicate()
