"""The data pins of a parallel port, through PsychoPy's driver."""

import errno
import sys
from typing import Any

from psybci.errors import PsybciError

_LINUX_FIXES = {
    errno.ENOENT: "There is no such device. Load its driver with `sudo modprobe ppdev`.",
    errno.EACCES: "Permission is denied. Run `sudo usermod -aG lp $USER`, and log in again.",
    errno.ENXIO: "The printer driver may hold it. Run `sudo rmmod lp`.",
    errno.EBUSY: "Another program holds it.",
    errno.ENOTTY: "It is not a parallel port.",
}
_NO_DRIVER = (
    "Its driver is not installed. Put inpoutx64.dll beside python.exe, and run the driver's "
    "InstallDriver.exe once as an administrator."
)


class ParallelPort:
    """A parallel port at a device of Linux, or at an address of Windows."""

    def __init__(self, address: str) -> None:
        try:
            self._port = _open(address, sys.platform)
        except PsybciError as error:
            raise PsybciError(f"Cannot open the parallel port {address}. {error}") from error

    def write(self, code: int) -> None:
        self._port.setData(code)

    def finish(self) -> None:
        """Do nothing, as the pins are set by the time that `write` returns."""

    def close(self) -> None:
        # The driver gives the port up only when its object goes.
        self._port = None


def _open(address: str, platform: str) -> Any:
    is_number = address.lower().startswith("0x")
    if platform not in ("linux", "win32"):
        raise PsybciError("macOS has no driver for one. Use a USB trigger box with a serial port.")
    if is_number and platform == "linux":
        raise PsybciError("On Linux, set triggers.port to its device, such as /dev/parport0.")
    if not is_number and platform == "win32":
        raise PsybciError(
            "On Windows, set triggers.port to its address, such as 0x378. The Device Manager shows "
            "it under the port's Resources."
        )
    from psychopy import parallel

    if is_number:
        return _open_address(parallel.ParallelPort, int(address, 16))
    if address.upper().startswith("LPT"):
        raise PsybciError("Set triggers.port to its device, such as /dev/parport0.")
    try:
        return parallel.ParallelPort(address)
    except ImportError as error:
        raise PsybciError("Its driver is missing. Run `pip install pyparallel`.") from error
    except OSError as error:
        raise PsybciError(_LINUX_FIXES.get(error.errno or 0, f"{error.strerror}.")) from error


def _open_address(driver: Any, address: int) -> Any:
    """Open a port on Windows and make sure that it answers, since the drivers fail in silence."""
    if driver is None:
        raise PsybciError(_NO_DRIVER)
    try:
        port = driver(address)
    except (OSError, AttributeError) as error:  # ctypes gives either for a missing library
        raise PsybciError(_NO_DRIVER) from error
    if not getattr(port.port, "IsInpOutDriverOpen", lambda: True)():
        raise PsybciError(_NO_DRIVER)
    port.setData(0)
    if port.readData() & 0xFF:
        raise PsybciError("No port answers there. The Device Manager shows its address.")
    return port
