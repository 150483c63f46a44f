"""Training whichever kind of model the decoder's settings are for."""

from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from psybci.calibration.erp.training import erp_epoching, train_erp
from psybci.calibration.model import Model
from psybci.calibration.ssvep.keys import ssvep_epoching
from psybci.calibration.ssvep.screening import screen, was_screened
from psybci.calibration.ssvep.training import train_ssvep
from psybci.calibration.ssvep.untrained import untrained_name
from psybci.channels import find_channels
from psybci.decoding.registry import decoder_type
from psybci.paradigms.settings import Decoder, Protocol, SsvepDecoder
from psybci.progress import Progress, silent
from psybci.recording import Recording


def check_trainable(protocol: Protocol, ch_names: Sequence[str], sfreq: float, where: str) -> None:
    """Raise now whatever would stop training on such data later."""
    settings = protocol.decoder
    decoder_type(settings.family, settings.name)
    find_channels(settings.channels, ch_names, where)
    if isinstance(settings, SsvepDecoder):
        ssvep_epoching(settings, sfreq, [code.frequency for code in protocol.codes()])
        if not protocol.has_trials():
            untrained_name(settings.name)
    else:
        erp_epoching(settings, sfreq)


def train(
    recordings: Sequence[Recording],
    settings: Decoder,
    classes: Sequence[str] = (),
    progress: Progress = silent,
) -> Model:
    decoder_type(settings.family, settings.name)
    if not isinstance(settings, SsvepDecoder):
        return train_erp(recordings, settings, classes, progress)
    if was_screened(recordings):
        return screen(recordings, settings, progress)
    # On matrices this small, BLAS threads wait for each other more than they work.
    with threadpool_limits(1):
        return train_ssvep(recordings, settings, classes, progress)
