"""One run owns a rig at a time. The locks are on addresses, whichever file names them."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bench.errors import InputError
from bench.rig.rig import Rig


class RigInUseError(InputError):
    pass


@contextmanager
def owning_rig(rig: Rig) -> Iterator[None]:
    """The locks end with the process, however it ends."""
    folder = Path(tempfile.gettempdir(), "hil-bench-locks")
    with suppress(OSError):  # every user of this computer needs to write here
        folder.mkdir()
        folder.chmod(0o777)
    addresses = {device.address: name for name, device in rig.devices.items() if device.address}
    with ExitStack() as locks:
        for address, name in addresses.items():
            place = (
                os.path.realpath(address.text) if address.text[0] == "/" else address.text.lower()
            )
            path = folder / f"{hashlib.sha256(place.encode()).hexdigest()[:20]}.lock"
            try:
                locks.enter_context(FileLock(path, blocking=False, mode=0o666))
            except Timeout:
                raise RigInUseError(f"{name} at {address.text} is in use by another run") from None
            except OSError as error:
                raise InputError(f"cannot lock {name}: {path}: {error.strerror}") from error
        yield
