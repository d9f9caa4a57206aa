"""Which commands from a broker may be obeyed."""

import json
import time
from typing import Any

from bench.errors import InputError

LARGEST = 16_384  # bytes
FRESH = 10.0  # s
AHEAD = 1.0  # s: a start from further in the future would be fresh again after a restart


def parse_command(payload: bytes) -> dict[str, Any]:
    if len(payload) > LARGEST:
        raise InputError(f"a command may have {LARGEST} bytes at most")
    try:
        command = json.loads(payload)
    except (ValueError, RecursionError):
        command = None
    if not isinstance(command, dict):
        raise InputError("a command is a JSON object")
    return command


class Gate:
    """Lets each fresh command through once. One from before the gate existed may have been obeyed
    by an earlier process, so it counts as stale."""

    def __init__(self) -> None:
        self._opened = time.time()
        self._seen: dict[str, float] = {}

    def admit(self, command: dict[str, Any], *, retained: bool) -> None:
        name, sent, now = command.get("id"), command.get("time"), time.time()
        if not (isinstance(name, str) and name and isinstance(sent, int | float)):
            raise InputError("a command needs an `id` of its own, and its `time` in Unix seconds")
        self._seen = {key: at for key, at in self._seen.items() if now - at < 3 * FRESH}
        is_repeated, self._seen[name] = name in self._seen, now
        if retained:
            raise InputError("a retained command is never obeyed")
        if is_repeated:
            raise InputError("this command has been seen before")
        if command.get("command") == "start" and sent > now + AHEAD:
            raise InputError("its time lies in the future; set the clocks alike")
        if not max(now - FRESH, int(self._opened)) <= sent <= now + FRESH:
            raise InputError(f"it is stale: its time must be within {FRESH:g} s of this computer's")
