"""Where an MQTT broker is, and how to log in to it."""

import os
import re
import secrets
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

PORTS = {"mqtt": 1883, "mqtts": 8883}
FILES = ("ca", "cert", "key")
PASSWORD_VARIABLE = "BENCH_MQTT_PASSWORD"
KEEP_ALIVE, TIMEOUT = 10, 3.0  # s
FORM = "write the broker as mqtt://HOST:PORT or mqtts://USER@HOST:PORT/NAME?ca=FILE"


@dataclass(frozen=True)
class Broker:
    """No message repeats the URL, which may hold a password."""

    host: str
    port: int
    name: str = ""
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    def client(self, **options: Any) -> Any:
        import aiomqtt

        return aiomqtt.Client(
            self.host,
            self.port,
            username=self.user,
            password=self.password or os.environ.get(PASSWORD_VARIABLE),
            identifier=f"bench-{secrets.token_hex(8)}",
            tls_context=self.tls,
            keepalive=KEEP_ALIVE,
            timeout=TIMEOUT,
            max_queued_incoming_messages=1000,
            **options,
        )


def parse_broker(url: str, folder: Path = Path(), *, stored: bool = False) -> Broker:
    """A URL that is `stored` with each run may hold no password."""
    try:
        parts = urlsplit(url)
        port, files = parts.port or PORTS[parts.scheme], dict(parse_qsl(parts.query))
    except (ValueError, KeyError):
        raise ValueError(FORM) from None
    is_secure, name = parts.scheme == "mqtts", parts.path.strip("/")
    allowed = FILES if is_secure else ()
    if (
        not parts.hostname
        or set(files) - set(allowed)
        or "@" in name + parts.query + parts.fragment
    ):
        raise ValueError(FORM)
    if stored and parts.password:
        raise ValueError(
            f"a rig file is kept with each run: put the password in {PASSWORD_VARIABLE}"
        )
    user, password = (unquote(x) if x else None for x in (parts.username, parts.password))
    tls = _tls({key: folder / file for key, file in files.items()}) if is_secure else None
    return Broker(parts.hostname, port, name, user, password, tls)


def _tls(files: dict[str, Path]) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=files.get("ca"))
        if "cert" in files:
            context.load_cert_chain(files["cert"], files.get("key"))
    except OSError as error:
        raise ValueError(f"cannot load {', '.join(map(str, files.values()))}: {error}") from error
    return context


def topic_level(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name)
