"""What the keyboards of all desktops have in common."""

from abc import ABC, abstractmethod

# Programs take this character for the key.
BACKSPACE = "\b"
KEY_HELD = "Shift, Ctrl, Alt or a like key is held down"


class SystemKeyboard(ABC):
    """Types characters, whatever the layout is and whether or not Caps Lock is on."""

    @abstractmethod
    def obstacle(self, keys: str) -> str:
        """Return why these keys cannot all be typed now, or "" if they can."""

    @abstractmethod
    def type(self, keys: str) -> None:
        """Type keys that have no obstacle."""

    @abstractmethod
    def try_f9(self) -> None:
        """Release F9 by way of the system, so that listeners hear it and no program acts on it."""

    def close(self) -> None:  # noqa: B027
        """Leave the keyboard as it was found."""
