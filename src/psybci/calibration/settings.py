"""What the `decoder` section of every protocol has."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr

from psybci.core.events import Marker
from psybci.core.settings import ChannelNames, Section, setting

MIN_EVENTS = 3
CHECKPOINT_STEP_S = 0.1
MAX_EPOCH_VALUES = 400_000
MAX_EPOCH_TIMES = 5000
# The codes of GDF and OpenViBE, and the words, that only frame a trial or a run.
_FRAMING = re.compile(
    r"(.*/)?(27[67]|768|78[156]|800|898|10(10|23|72)|3276[69]|3277\d)"
    r"|(.*[\W_])?(start|end|begin|stop|fixation|cross)([\W_].*)?",
    re.IGNORECASE,
)
SLOW_S = 2.5


class DecoderSettings(Section):
    """The `decoder` section of a protocol. A family subclasses it, with its own defaults and keys.

    Attributes
    ----------
    name : str
        The decoder.
    band : (float, float)
        The pass band, in Hz.
    window : (float, float)
        The span that is decoded, in seconds from each event.
    rate : float
        Epochs are averaged down to about this rate, in Hz.
    channels : tuple of str
        The channels to use. Empty takes every EEG channel.
    """

    online_keys: ClassVar[tuple[str, ...]] = ()
    """Those that a run takes from its protocol, and not from its model."""

    names: ClassVar[tuple[str, ...]] = ()
    """Of the built-in decoders, which take seconds to import."""

    usual_decoders: ClassVar[tuple[str, ...]] = ()
    """Those that a study compares, unless it names others."""

    usual_classes: ClassVar[tuple[str, ...]] = ()
    """The trial types to learn from, unless a protocol or the user names others."""

    variant_of: ClassVar[str] = ""
    """Another family, whose decoders it shares and under whose name its runs are stored."""

    needs_events: ClassVar[bool] = True
    """Whether a recording without events is of no use to it."""

    needs_whole_band: ClassVar[bool] = False
    """Whether a band that the sampling rate cannot carry is refused, and not narrowed."""

    name: str = setting("ensemble", "The name of the decoder.")
    band: tuple[float, float] = setting((0.5, 16.0), "The filter's pass band, in Hz.")
    window: tuple[float, float] = setting(
        (0.0, 0.8), "The start and end of each epoch, in seconds after its event."
    )
    rate: float = setting(40.0, "Epochs are downsampled to about this rate, in Hz.", ge=1, le=1500)
    channels: ChannelNames = setting(
        (), "The channels to decode. Leave it empty for every EEG channel."
    )

    params: dict[str, Any] = setting(
        {}, "The estimator's own parameters, by the names that `set_params` takes."
    )

    # The model to start from, and whether the recordings are of many people.
    _start: Any = PrivateAttr(None)
    _pooling: bool = PrivateAttr(False)

    def for_lab(self) -> Self:
        """Return a copy with the default decoder replaced by the one that transfers best."""
        return self

    def for_transfer(self, start: Any = None, pooling: bool = False) -> Self:
        changed = self.model_copy()
        changed._start, changed._pooling = start, pooling
        return changed

    def pace_s(self, markers: Sequence[Marker], classes: Sequence[str]) -> float:
        """Return the time from one epoch to the next, online."""
        return float(getattr(self, "step_s", CHECKPOINT_STEP_S))

    def lengths_scored(self) -> tuple[float, ...]:
        """Return the seconds of the epochs that its decoder must take, those of training first."""
        return (self.window[1] - self.window[0],)

    @property
    def epoch_window(self) -> tuple[float, float]:
        return self.window

    def size_limits(self) -> tuple[int, int]:
        """Return the most values that an epoch may have, in all and for one channel."""
        return MAX_EPOCH_VALUES, MAX_EPOCH_TIMES

    def decoders_to_compare(self) -> tuple[str, ...]:
        return (self.name, *self.usual_decoders)

    @classmethod
    def resembles(cls, markers: Sequence[Marker]) -> tuple[float, list[str]]:
        """Return how like its own a file's events are, from 0 to 1, and the classes to name."""
        return 0.0, []

    @classmethod
    def is_meant_by(cls, asked: Sequence[str], present: Sequence[str]) -> bool:
        # For a variant: whether the classes that are asked for, or else those present, mean it.
        return False

    @classmethod
    def occurs_in(cls, markers: Sequence[Marker], asked: Sequence[str]) -> bool:
        # Whether these classes pick out its response, even in a run of another family.
        return False


def is_framing(trial_type: str) -> bool:
    """Tell whether an event only frames the trials, as a start or a fixation cross does."""
    return _FRAMING.fullmatch(trial_type) is not None


def find_frequent_types(markers: Sequence[Marker]) -> list[str]:
    """Return the trial types that are frequent enough to be classes, the commonest first."""
    # Where a file's streams are kept apart, the classes are all from the busiest one.
    streams = Counter(m.data["stream"] for m in markers if "stream" in m.data)
    busiest = max(streams, key=streams.__getitem__, default="")
    markers = [m for m in markers if m.data.get("stream", busiest) == busiest]
    counts = Counter(m.data["trial_type"] for m in markers if not is_framing(m.data["trial_type"]))
    return [name for name, count in counts.most_common() if count >= MIN_EVENTS]


def measure_interval_s(markers: Sequence[Marker], names: Sequence[str]) -> float:
    markers = [marker for marker in markers if marker.data["trial_type"] in names]
    return statistics.median([b.time - a.time for a, b in pairwise(markers)] or [0.0])
