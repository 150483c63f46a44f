"""What a run tells of itself in its first marker, for readers that do not have its folder."""

from pydantic import BaseModel, Field

from psybci.acquisition.streams.layout import EegLayout
from psybci.data.events import Marker, is_only_heard
from psybci.data.provenance import Provenance


class RunSetup(BaseModel, frozen=True):
    """How a run read its amplifier, and how its EEG is to be trained on.

    It is the key `setup` of the marker `run_start`, so LabRecorder stores it too.
    """

    origin: Provenance
    eeg: EegLayout
    lag_s: float = Field(default=0.0, ge=-1, le=1)
    sound_lag_s: float | None = Field(default=None, ge=-1, le=1)

    def lag_of(self, marker: Marker) -> float:
        """Return the seconds from a marker's stamp to its stimulus in the EEG."""
        if self.sound_lag_s is not None and is_only_heard(marker):
            return self.sound_lag_s
        return self.lag_s
