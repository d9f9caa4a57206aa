"""A connection to a broker, on a thread of its own, so that nothing ever waits for it."""

import asyncio
import json
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from aiomqtt import MqttError, Will

from bench.errors import InputError
from bench.live.commands import Gate, parse_command
from bench.live.feed import FORMAT, Message
from drivers.transports.mqtt import Broker, topic_level

QUEUED = 1000  # of telemetry, and as many of the rest
RETRY_INTERVAL, IDLE, PARTING_TIME, ECHO_TIME = 0.5, 0.02, 2.0, 0.3  # s


def root_topic(broker: Broker, rig: str) -> str:
    return f"bench/{topic_level('-'.join(filter(None, (broker.name, rig))))}"


class Connection:
    """It reconnects for ever. Of a full queue the oldest goes, and is counted in `dropped`.

    `obey` takes each command that may be obeyed, and raises InputError to refuse it. `overhear`
    takes the topic and payload of every bench's status. Both are called on this thread.
    """

    def __init__(
        self,
        broker: Broker,
        root: str,
        *,
        will: Mapping[str, Any] | None = None,
        obey: Callable[[dict[str, Any]], None] | None = None,
        overhear: Callable[[str, bytes], None] | None = None,
    ) -> None:
        self.dropped, self.problem = 0, ""
        self._broker, self._root, self._obey, self._overhear = broker, root, obey, overhear
        last_words = json.dumps({"format": FORMAT, **(will or {}), "state": "lost"})
        self._will = Will(f"{root}/status", last_words, 1, True) if will else None
        self._events, self._telemetry = (deque[tuple[str, Message]]() for _ in range(2))
        self._status: Message | None = None
        self._published: Message | None = None
        self._gate, self._retained = Gate(), deque[bytes](maxlen=100)
        self._closing, self._lock = False, threading.Lock()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def send(self, topic: str, message: Message) -> None:
        if topic == "status":
            self._status = message
            return
        queue = self._telemetry if topic.startswith("telemetry/") else self._events
        with self._lock:
            if len(queue) >= QUEUED:
                queue.popleft()
                self.dropped += 1
            queue.append((topic, message))

    def close(self) -> None:
        """What cannot be sent within a moment is dropped."""
        self._closing = True
        self._thread.join(PARTING_TIME)
        self.dropped += len(self._events) + len(self._telemetry)

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(self._stay_connected())

    async def _stay_connected(self) -> None:
        while True:
            was_closing = self._closing
            try:
                async with self._broker.client(will=self._will) as client:
                    self.problem, self._published = "", None
                    await self._converse(client)
                return
            except (MqttError, OSError) as error:
                self.problem = f"{self._broker}: {error}"
            if was_closing:
                return
            deadline = time.monotonic() + RETRY_INTERVAL
            while time.monotonic() < deadline and not self._closing:
                await asyncio.sleep(IDLE)

    async def _converse(self, client: Any) -> None:
        if self._obey:
            await client.subscribe(f"{self._root}/command", 1)
        if self._overhear:
            await client.subscribe("bench/+/status")
        commands: asyncio.Queue[Any] = asyncio.Queue(100)
        work = (
            self._publish(client),
            self._listen(client, commands),
            self._judge(client, commands),
        )
        done, pending = await asyncio.wait(
            [*map(asyncio.create_task, work)], return_when=asyncio.FIRST_COMPLETED
        )
        for task in pending:
            task.cancel()
        for outcome in await asyncio.gather(*done, *pending, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome

    async def _publish(self, client: Any) -> None:
        while True:
            is_last, status = self._closing, self._status
            if status is not None and status is not self._published:
                payload = json.dumps({**status, "dropped": self.dropped})
                await client.publish(f"{self._root}/status", payload, 1, True)
                self._published = status
            elif queue := self._events or self._telemetry:
                topic, message = oldest = queue[0]
                await client.publish(
                    f"{self._root}/{topic}", json.dumps(message), int(queue is self._events)
                )
                with self._lock:
                    if queue[0] is oldest:
                        queue.popleft()
            elif is_last:
                return
            else:
                await asyncio.sleep(IDLE)

    async def _listen(self, client: Any, commands: "asyncio.Queue[Any]") -> None:
        async for message in client.messages:
            if self._overhear and message.topic.matches("bench/+/status"):
                self._overhear(message.topic.value, message.payload)
            elif self._obey is None or message.topic.value != f"{self._root}/command":
                continue  # amqtt sends a new client what others have subscribed to
            elif message.payload and not (message.retain and message.payload in self._retained):
                if message.retain:
                    self._retained.append(message.payload)
                if _calms(message.payload):  # it waits for nothing
                    await self._answer(message.payload)
                else:
                    with suppress(asyncio.QueueFull):
                        commands.put_nowait(message)

    async def _judge(self, client: Any, commands: "asyncio.Queue[Any]") -> None:
        """A broker clears the retain flag for those who listen already. Subscribing again makes it
        send what it has retained."""
        while True:
            batch = [
                await commands.get(),
                *(commands.get_nowait() for _ in range(commands.qsize())),
            ]
            await client.subscribe(f"{self._root}/command", 1)
            await asyncio.sleep(ECHO_TIME)
            for message in batch:
                await self._answer(message.payload)

    async def _answer(self, payload: bytes) -> None:
        command, reason = {}, ""
        try:
            command = parse_command(payload)
            self._gate.admit(command, retained=payload in self._retained)
            assert self._obey is not None
            await asyncio.to_thread(self._obey, command)
        except InputError as error:
            reason = str(error)
        echoed = {key: str(command.get(key, ""))[:200] for key in ("id", "command")}
        self.send("ack", {"format": FORMAT, **echoed, "accepted": not reason, "reason": reason})


def _calms(payload: bytes) -> bool:
    try:
        return parse_command(payload).get("command") in ("abort", "pause")
    except InputError:
        return False
