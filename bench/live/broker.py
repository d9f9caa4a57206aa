"""A broker inside `bench serve`, for this computer only."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from bench.errors import InputError
from drivers.sim.serving import LOOPBACK


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[None]:
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    for name in ("amqtt", "transitions"):  # they log every client that leaves
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "session_expiry_interval": 60,
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise InputError(f"the broker cannot use port {port}: {error.__cause__}") from error
    try:
        yield
    finally:
        await broker.shutdown()
