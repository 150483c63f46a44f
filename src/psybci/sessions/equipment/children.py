"""Spawned processes that report to their parent through a pipe, and end with it."""

import contextlib
import gc
import logging
import multiprocessing
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from psybci.errors import PsybciError, SourceDown

log = logging.getLogger(__name__)

START_S = 90.0
STOP_S = 15.0


def log_warning(text: str) -> None:
    log.warning("%s", text)


class Parent:
    """A child's end of the pipe. A parent that has died reads as one that said `stop`."""

    def __init__(self, pipe: Any) -> None:
        self._pipe, self._lock = pipe, threading.Lock()

    def tell(self, kind: str, value: Any = None) -> None:
        with self._lock, contextlib.suppress(OSError):
            self._pipe.send((kind, value))

    def listen(self, timeout: float | None) -> tuple[str, Any]:
        """Return the next message, or ("", None) if none came in time."""
        try:
            return self._pipe.recv() if self._pipe.poll(timeout) else ("", None)
        except (EOFError, OSError):
            return "stop", None


class Child:
    """A spawned process, as its parent sees it."""

    def __init__(
        self, name: str, target: Callable[..., None], *args: Any, daemon: bool = True
    ) -> None:
        context = multiprocessing.get_context("spawn")
        self._name = name
        self.warn: Callable[[str], None] = log_warning
        self.has_failed = False
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_main, args=(target, theirs, args), daemon=daemon)
        with _deaf_to_ctrl_c():
            self._process.start()
        theirs.close()
        self._sender: ThreadPoolExecutor | None = None

    def tell(self, kind: str, value: Any = None) -> None:
        with contextlib.suppress(OSError):
            self._pipe.send((kind, value))

    def post(self, kind: str, value: Any = None) -> None:
        """Tell it from a thread, in order, so that a full pipe never holds up the caller."""
        if not self._sender:
            self._sender = ThreadPoolExecutor(1)
        self._sender.submit(self.tell, kind, value)

    def poll(self, timeout: float = 0.0) -> tuple[str, Any]:
        """Return the next message or ("", None), and raise if the child has failed or died."""
        try:
            kind, value = self._pipe.recv() if self._pipe.poll(timeout) else ("", None)
        except (EOFError, OSError) as error:
            self.has_failed = True
            raise PsybciError(f"The {self._name} process has died.") from error
        if kind in ("fault", "down"):
            self.has_failed = True
            raise (SourceDown if kind == "down" else PsybciError)(value)
        if kind == "warning":
            self.warn(str(value))
        return kind, value

    def expect(self, wanted: str, *others: "Child") -> Any:
        """Wait for a message, while `others` may fail too."""
        deadline = time.monotonic() + START_S
        while time.monotonic() < deadline:
            for other in others:
                other.poll()
            kind, value = self.poll(0.05)
            if kind == wanted:
                return value
        raise PsybciError(f"The {self._name} process did not answer in {START_S:g} s.")

    def stop(self, timeout: float) -> list[tuple[str, Any]]:
        """End the process, and return its messages that were not yet read."""
        # It must not overtake what was posted.
        send = self.post if self._sender else self.tell
        send("stop")
        self._process.join(timeout)
        if self._process.is_alive():
            self._process.kill()
            self._process.join()
        if self._sender:
            self._sender.shutdown()
            self._sender = None
        unread = []
        with contextlib.suppress(EOFError, OSError):
            while self._pipe.poll():
                unread.append(self._pipe.recv())
        self._pipe.close()
        return unread


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C. A child inherits that, and so cannot be broken while it is importing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


class _Forward(logging.Handler):
    """A log handler that sends a child's messages to its parent."""

    def __init__(self, parent: Parent) -> None:
        super().__init__()
        self._parent = parent

    def emit(self, record: logging.LogRecord) -> None:
        self._parent.tell("warning", record.getMessage())


def _main(target: Callable[..., None], pipe: Any, args: tuple[Any, ...]) -> None:
    from threadpoolctl import threadpool_limits

    # The parent decides how a run ends, so that the file is always closed in order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "SIGHUP"):
        # A terminal that is closed then ends only the parent.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    parent = Parent(pipe)
    logging.getLogger("psybci").addHandler(_Forward(parent))
    try:
        # Idle BLAS threads spin, and would take a core from the frame loop.
        with threadpool_limits(1):
            target(parent, *args)
    except (PsybciError, OSError) as error:
        kind = "down" if isinstance(error, SourceDown) else "fault"
        parent.tell(kind, f"{str(error).rstrip('.')}.")
    except Exception as error:
        traceback.print_exc()
        parent.tell("fault", f"{target.__name__} failed: {error!r}. This is a fault in psybci.")
    finally:
        # Its parent waits, and Python's last collection would go over every imported library.
        gc.freeze()
