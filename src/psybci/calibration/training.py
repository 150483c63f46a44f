"""Training and using a model, whichever family it is of."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.model import Model
from psybci.calibration.online import OnlineDecoder
from psybci.calibration.registry import choose_family, find_family, get_decoders
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.trials import check_epoch, check_rate, class_index, trial_types
from psybci.core.channels import find_channels
from psybci.core.progress import Progress, silent
from psybci.core.recording import Mismatch, Recording
from psybci.decoding.epochs import USABLE_SHARE, Epoching
from psybci.errors import PsybciError
from psybci.framework.protocol import ParadigmProtocol

N_EPOCHS = 60


def check_trainable(
    protocol: ParadigmProtocol, ch_names: Sequence[str], sfreq: float, where: str
) -> None:
    """Raise now whatever would stop training on such data later."""
    settings, family = protocol.decoder, find_family(protocol.decoder)
    get_decoders(family)[settings.name]  # raises if there is none
    used = choose_channels(settings, ch_names, sfreq, where)
    family.check_settings(settings, protocol, used, sfreq)
    protocol.check_decoder()
    _try_decoder(protocol, used, sfreq)


def _try_decoder(protocol: ParadigmProtocol, ch_names: Sequence[str], sfreq: float) -> None:
    """Fit a lab's decoder to noise, so that it does not fail after a calibration."""
    from psybci.decoding.external import External

    settings = protocol.decoder
    epoching = Epoching(settings.band, settings.window, settings.rate)
    rate, n_classes = epoching.binned_rate(sfreq), max(len(protocol.trial_types()), 2)
    estimator = find_family(settings).make_estimator(settings, protocol, ch_names, rate)
    if not isinstance(estimator, External):
        return
    trained, *online = (epoching.n_bins(sfreq, (0, s)) for s in settings.lengths_scored())
    labels = np.arange(max(10 * n_classes, 240 if trained < 100 else 60)) % n_classes
    noise = np.random.default_rng(0).normal(0, 1e-5, (len(labels), len(ch_names), trained))
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        estimator.fit(noise, labels)
    if not estimator.any_length_ and set(online) - {trained}:
        raise PsybciError(
            f"The decoder {settings.name} needs epochs of one length, but is trained on {trained} "
            f"samples and would get {online[0]} online. Set decoder.online_s = 0."
        )


def check_poolable(
    earlier: Recording,
    protocol: ParadigmProtocol,
    ch_names: Sequence[str],
    sfreq: float,
    simulated: bool,
) -> None:
    """Raise now whatever would keep an earlier recording from being trained on with a new one."""
    check_rate(earlier.sfreq, sfreq, earlier.name, "the stream")
    used = choose_channels(protocol.decoder, ch_names, sfreq, "The stream")
    find_channels(used, earlier.ch_names, earlier.name)
    if earlier.simulated != simulated:
        raise PsybciError(f"Simulated and real EEG cannot be pooled: leave out {earlier.name}.")
    present = trial_types([earlier])
    if not present:
        raise PsybciError(f"{earlier.name} has no labelled events to learn from.")
    family = find_family(protocol.decoder)
    if earlier.origin.family not in ("", family.general_name):
        raise PsybciError(
            f"{earlier.name} is a run of {earlier.origin.family}, but {protocol.name} is one of "
            f"{family.general_name}. Leave it out of --earlier."
        )
    wanted = protocol.trial_types() or protocol.decoder.usual_classes
    if wanted and all(class_index(each, wanted) < 0 for each in present):
        raise PsybciError(
            f"{earlier.name} has {', '.join(present[:6])} events, but "
            f"{protocol.name} learns from {', '.join(wanted[:6])}. Leave it out of --earlier."
        )
    family.check_poolable(earlier, protocol)


def without_calibration(
    protocol: ParadigmProtocol, ch_names: Sequence[str], sfreq: float, where: str
) -> Model:
    settings, used = protocol.decoder, choose_channels(protocol.decoder, ch_names, sfreq, where)
    model: Model = find_family(settings).without_calibration(settings, protocol, used, sfreq)
    return model


def train(
    recordings: Sequence[Recording],
    settings: DecoderSettings,
    classes: Sequence[str] = (),
    progress: Progress = silent,
) -> Model:
    family = choose_family(find_family(settings).name, classes, trial_types(recordings))
    get_decoders(family)[settings.name]  # raises if there is none
    settings = settings.model_copy(update={"name": get_decoders(family).spelling(settings.name)})
    # On matrices this small, BLAS threads wait for each other more than they work.
    with threadpool_limits(1):
        model: Model = family.train(recordings, settings, classes, progress)
    return model


def online_decoder(model: Model, layout: EegLayout) -> OnlineDecoder:
    return find_family(model).online_decoder(model, layout)


def choose_channels(
    settings: DecoderSettings, ch_names: Sequence[str], sfreq: float, where: str
) -> list[str]:
    """Return the channels that the decoder takes, if they make epochs of a size that it can."""
    picks = find_channels(settings.channels or ch_names, ch_names, where)
    epoching = Epoching(settings.band, settings.epoch_window, settings.rate)
    check_epoch(epoching, sfreq, len(picks), *settings.size_limits())
    return [ch_names[i] for i in picks]


def list_adaptations(
    model: Model, ch_names: Sequence[str], sfreq: float, where: str
) -> list[Mismatch]:
    """Return how the model must adapt to such data, or raise if it cannot decode it at all."""
    places, found = model.picks(ch_names, sfreq, where), []
    if not math.isclose(sfreq, model.sfreq, rel_tol=1e-4):
        top = USABLE_SHARE * sfreq
        cost = "which keeps its whole band"
        if top < model.epoching.band[1]:
            cost = f"and loses its band from {top:g} to {model.epoching.band[1]:g} Hz"
        rates = f"{model.sfreq:g} Hz", f"{sfreq:g} Hz"
        remark = f"It resamples, {cost}."
        found.append(Mismatch("The sampling rate", *rates, "the model", where, remark))
    if missing := [name for name, n in zip(model.ch_names, places, strict=True) if n < 0]:
        what, remark = (
            f"The channel {', '.join(missing):.200}",
            _describe_cost(model, np.less(places, 0)),
        )
        found.append(Mismatch(what, "present", "missing", "the model", where, remark))
    return found


def _describe_cost(model: Model, missing: np.ndarray) -> str:
    """Describe the cost of missing channels, from the scores of noise like the calibration's."""
    kept = f"It works with the {np.sum(~missing)} channels in common"
    if not model.artifact_handler:
        return f"{kept}."
    shape = N_EPOCHS, len(missing), model.epoching.n_bins(model.sfreq)
    root = np.linalg.cholesky(model.artifact_handler.covariance_)
    noise = root @ np.random.default_rng(0).normal(size=shape)
    without = np.where(missing[:, None], 0.0 if model.epoching.aligned else np.nan, noise)
    scores = [model.score(each).reshape(N_EPOCHS, -1) for each in (noise, without)]
    if not np.isfinite(scores).all():
        return f"{kept}."
    r = max(float(np.corrcoef([(s - s.mean(axis=0)).ravel() for s in scores])[0, 1]), 0)
    cost = f"which keep about {r:.0%} of its separation of the classes"
    if area := getattr(model.diagnostics, "auc", None):
        cost += f": expect an AUC of {ndtr(r * ndtri(min(area, 0.999))):.2f}, and not {area:.2f}"
    return f"{kept}, {cost}."
