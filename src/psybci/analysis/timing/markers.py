"""The markers of a normal run beside their light, if a photodiode was connected."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psybci.acquisition.rig.settings import has_photodiode
from psybci.analysis.timing.measuring import NoSignal, measure_run
from psybci.analysis.timing.pulses import compute_median, format_ms
from psybci.core.events import DARK, LIGHT, Marker
from psybci.errors import PsybciError
from psybci.storage.run import Run


@dataclass(frozen=True)
class LitMarker:
    """A marker, and by how much its light came after the time that analyses give it."""

    run: Run
    marker: Marker
    error_s: float
    limit_s: float

    @property
    def is_stray(self) -> bool:
        return not abs(self.error_s) <= self.limit_s


def pair_with_light(run: Run) -> list[LitMarker]:
    """Return each marker at which the patch changed, or none if the rig has no photodiode."""
    amplifier, rig = run.manifest.protocol.amplifier, run.manifest.rig
    if not (run.named(LIGHT) and has_photodiode(amplifier.photodiode_channel, rig.eeg.all_names)):
        return []
    measured = measure_run(run, microphone="none")
    lags, limit_s = measured.lags_by_frame, max(measured.frame_s / 2, measured.sample_s)
    flips = dict(zip(run.frames.tolist(), run.flip_times.tolist(), strict=True))
    return [
        LitMarker(run, marker, lags[marker.frame] - rig.lag_s, limit_s)
        for marker in run.markers
        # A key press or a sound has a time of its own.
        if marker.frame in lags
        and marker.name not in (LIGHT, DARK)
        and flips.get(marker.frame, marker.time) == marker.time
    ]


def describe_light(lit: Sequence[LitMarker]) -> str:
    errors = np.array([each.error_s for each in lit])
    return (
        f"With the rig's lag added, a photodiode saw light "
        f"{1e3 * compute_median(errors):+z.1f} ms from "
        f"its marker (median), and {sum(each.is_stray for each in lit)} of {len(lit)} markers had "
        f"no light within {format_ms(lit[0].limit_s)}."
    )


def check_light(run: Run) -> tuple[int, list[str]]:
    """Return how many of a run's markers are out of step with their light, and the warnings."""
    try:
        lit = pair_with_light(run)
    except NoSignal as error:
        return 0, [str(error)]
    except PsybciError:  # too few flashes, or the photodiode's channel is not in this stream
        return 0, []
    n_strays = sum(each.is_stray for each in lit)
    return n_strays, [f"{describe_light(lit)} Run `psybci timing`."] if n_strays else []
