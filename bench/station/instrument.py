"""A driver under its name in the rig, so that its errors say which device they are about."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from drivers.device import Driver
from drivers.errors import DeviceError


@dataclass
class Instrument:
    name: str
    driver: Driver
    identity: str | None = None  # until it has proved to be the right instrument

    @contextmanager
    def named_errors(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            raise DeviceError(f"{self.name}: {error}") from error

    async def connect(self) -> str:
        with self.named_errors():
            self.identity = await self.driver.connect()
        return self.identity

    async def write(self, levels: Mapping[str, float]) -> None:
        with self.named_errors():
            await self.driver.write(levels)

    async def ramp(self, terminal: str, start: float, end: float, seconds: float) -> None:
        with self.named_errors():
            await self.driver.ramp(terminal, start, end, seconds)

    async def read(self, terminal: str) -> float:
        with self.named_errors():
            return await self.driver.read(terminal)
