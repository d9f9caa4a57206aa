import asyncio
from types import SimpleNamespace

import pytest

from bench.station.instrument import Instrument
from drivers.errors import DeviceError
from tests.support import virtually


def test_only_a_safe_command_is_repeated_once_the_watchdog_may_have_fired():
    sent = []

    async def write_and_retry(levels):
        sent.append(levels["air"])
        await asyncio.sleep(1.0)
        sent.append(levels["air"])

    instrument = Instrument("relays", SimpleNamespace(write=write_and_retry))
    instrument.watchdog = 0.9
    with pytest.raises(DeviceError, match="outlasted its watchdog"):
        virtually(instrument.write({"air": 1}, is_safe=False))
    virtually(instrument.write({"air": 0}, is_safe=True))
    assert sent == [1, 0, 0]
