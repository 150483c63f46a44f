"""The interface of a family: all that psybci knows about one brain response."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.model import Model
from psybci.calibration.online import Listener, OnlineDecoder
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.trials import cut_trials
from psybci.core.charts import Chart, chart, panels
from psybci.core.progress import Progress, silent
from psybci.core.recording import Floats, Mismatch, Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.epochs import Epoching
from psybci.errors import PsybciError
from psybci.framework.protocol import ParadigmProtocol

Settings = TypeVar("Settings", bound=DecoderSettings)
Trained = TypeVar("Trained", bound=Model)


class UnsupervisedRun(NamedTuple):
    """What an unsupervised decoder selected, and the targets where those are known."""

    model: Model
    selected: list[str | None]
    targets: list[str | None]
    n_choices: int
    n_restarts: int


class AccuracyPoint(NamedTuple):
    """The cross-validated accuracy of a calibration, with selections of one length."""

    decoder: str
    n_choices: int
    seconds: float
    accuracy: float
    repetitions: int | None = None


class Family(ABC, Generic[Settings, Trained]):
    """All that psybci knows of one brain response: how to train, decode and report it.

    Parameters
    ----------
    name : str
        Its key in `FAMILIES`.

    Attributes
    ----------
    settings_type : subclass of DecoderSettings
        Its `decoder` section. No two families share one.
    model_type : subclass of Model
        Its models. No two families share one.
    decoders : mapping of str to class
        Its estimators, by name.
    parts : mapping of str to class
        Other estimators that its models hold.
    measure : str, default "accuracy"
        The key of its diagnostics, and of `assess`, by which a study compares decoders.
    """

    settings_type: type[Settings]
    model_type: type[Trained]
    decoders: ClassVar[Mapping[str, Any]] = {}
    parts: ClassVar[Mapping[str, Any]] = {}
    measure: ClassVar[str] = "accuracy"
    pools: ClassVar[bool] = False
    """Whether it can have a lab model, and start from one."""

    def __init__(self, name: str) -> None:
        self.name = name

    @property
    def general_name(self) -> str:
        # Its runs and decoders are filed under this name.
        return self.settings_type.variant_of or self.name

    @abstractmethod
    def train(
        self,
        recordings: Sequence[Recording],
        settings: Settings,
        classes: Sequence[str],
        progress: Progress,
    ) -> Trained:
        """Train and cross-validate a model. `classes` is empty unless the user named some."""

    @abstractmethod
    def online_decoder(self, model: Trained, layout: EegLayout) -> OnlineDecoder:
        """Return the decoder that follows a run with this model."""

    def check_settings(
        self, settings: Settings, protocol: ParadigmProtocol, ch_names: Sequence[str], sfreq: float
    ) -> None:
        """Raise now whatever would stop training on such data later."""
        Epoching(settings.band, settings.window, settings.rate).check(sfreq)

    def make_estimator(
        self, settings: Settings, protocol: ParadigmProtocol, ch_names: Sequence[str], sfreq: float
    ) -> Any:
        # Built-in families give their unfitted decoder, so that a lab's can be tried beforehand.
        return None

    def check_compatible(self, needed: str, protocol: str) -> None:
        """Raise if its models cannot drive a protocol whose paradigm evokes `needed`."""
        if needed != self.name:
            raise PsybciError(
                f"The model is for {self.name}, but {protocol} needs one for {needed}."
            )

    def check_poolable(self, earlier: Recording, protocol: ParadigmProtocol) -> None:
        """Raise if that recording's events contradict this protocol's."""
        return

    def adapt_to_protocol(
        self, model: Trained, protocol: ParadigmProtocol
    ) -> tuple[Trained, list[Mismatch]]:
        """Return the model as this protocol needs it, and how the two differed."""
        return model, []

    def without_calibration(
        self, settings: Settings, protocol: Any, ch_names: Sequence[str], sfreq: float
    ) -> Trained:
        """Return the model for a protocol that says `can_skip_calibration`."""
        raise PsybciError(f"{protocol.name} needs calibration. Leave out --no-calibration.")

    def prepare_lab_model(self, start: Trained, protocol: ParadigmProtocol) -> Trained:
        # The model for a run that has a lab model and no calibration.
        return start

    def fit_unsupervised(
        self,
        recordings: Sequence[Recording],
        settings: Settings,
        ch_names: Sequence[str],
        progress: Progress,
    ) -> UnsupervisedRun:
        """Play the recordings in turn to a decoder that starts with nothing, and reads no label."""
        raise PsybciError(f"A decoder for {self.name} cannot learn without labels. Give a model.")

    def calibration_monitor(
        self, settings: Settings, layout: EegLayout, earlier: Sequence[Recording]
    ) -> Listener | None:
        """Return the listener that tells a calibration when it has enough, if there is one."""
        return None

    def recognises(self, recording: Recording) -> bool:
        """Tell whether a file's events show that it is of this family."""
        return self.settings_type.resembles(recording.markers)[0] >= 1

    def default_settings(self, recording: Recording) -> Settings:
        """Return the settings for a recording that has no protocol of this family."""
        return self.settings_type()

    def evaluation_rows(self, result: Mapping[str, Any]) -> dict[str, str]:
        """Return its part of what `evaluate` found, in words."""
        return {}

    def charts(self, model: Trained, recordings: Sequence[Recording]) -> Iterable[Chart]:
        return ()

    def trace_accuracy(
        self, recordings: Iterable[Recording], settings: Settings
    ) -> list[AccuracyPoint]:
        # For a paper's curve of accuracy against the length of a selection. Each recording is
        # read only when it is asked for.
        return []

    def methods(self, model: Trained) -> str:
        (low, high), (first, last) = model.epoching.band, model.span()
        found, trained = model.diagnostics, "It was not trained on this participant."
        if model.model_info().learns:
            trained = (
                "It had no calibration, and learnt from its own selections, without their labels."
            )
        elif found.n_folds:
            trained = (
                f"It was trained on {found.n_trials} trials and assessed by "
                f"{found.n_folds}-fold cross-validation."
            )
        return (
            f"After a causal fourth-order Butterworth band-pass ({low:g}-{high:g} Hz), the decoder "
            f"({model.decoder}) used {len(model.ch_names)} channels from {first:g} to "
            f"{last:g} s after each onset. {trained}{model.estimator_in_words()}"
        )


def cut_class_epochs(
    model: Model, recordings: Sequence[Recording], epoching: Epoching
) -> dict[str, Floats]:
    """Return each class's usable epochs, in microvolts."""
    named = [
        r for r in recordings if any(m.data.get("trial_type") in model.classes for m in r.markers)
    ]
    if not named:
        return {}
    # A figure shows the EEG as it was recorded.
    plain = replace(epoching, aligned=False)
    trials = cut_trials(named, model.ch_names, plain, model.classes, silent, model.sfreq)
    rows, epochs = usable(trials.epochs), 1e6 * np.nan_to_num(trials.epochs)
    groups = {name: epochs[rows & (trials.labels == n)] for n, name in enumerate(model.classes)}
    return {name: group for name, group in groups.items() if len(group) > 1}


def draw_accuracy(curve: Sequence[tuple[float, float]], unit: str) -> Iterator[Chart]:
    """Draw a `curve` that pairs amounts of stimulus, in `unit`, with their accuracies."""
    if len(curve) > 1:
        figure, (ax,) = panels(1, 2.1)
        ax.plot(*(np.array(curve) * (1, 100)).T, "o-", ms=3)
        ax.set(xlabel=unit, ylabel="Accuracy, %", ylim=(0, 103))
        caption = "As expected from the held-out calibration data."
        yield chart(figure, "Accuracy against stimulus time", caption)
