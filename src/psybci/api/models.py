"""Train decoders, and try them on recordings."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from psybci.acquisition.files.labrecorder import drop_online_runs
from psybci.api.common import Result
from psybci.api.recordings import load_recordings
from psybci.calibration.model import Model
from psybci.calibration.registry import find_family, get_settings_type
from psybci.calibration.settings import DecoderSettings
from psybci.core.options import (
    PathName,
    PathNames,
    ReadOptions,
    Settings,
    as_names,
    as_overrides,
    as_paths,
)
from psybci.core.progress import Progress, silent
from psybci.core.recording import find_mismatches_among
from psybci.core.settings import apply_overrides
from psybci.errors import PsybciError, log_warnings
from psybci.storage.dataset import Dataset
from psybci.storage.models import check_not_a_record, open_model, store_model
from psybci.storage.recordings import choose_decoder_settings, guess_decoder_settings
from psybci.storage.register.owners import note_output
from psybci.storage.run import Run


def calibrate(
    recordings: PathNames,
    output: PathName,
    *,
    family: str | None = None,
    decoder: str | None = None,
    classes: Sequence[str] = (),
    window: tuple[float, float] | None = None,
    channels: Sequence[str] = (),
    settings: Settings = (),
    start_from: PathName | None = None,
    progress: Progress = silent,
    **read: Any,
) -> Result:
    """Train and cross-validate a model, and write it to a file.

    Parameters
    ----------
    recordings : path or sequence of paths
        Run folders, EEG files with their events tables beside them, or `mne.io.Raw` objects.
    output : path
        The model file to write. Only a model is ever replaced.
    family : str, optional
        The kind of response, such as `"erp"` or `"ssvep"`. By default the recording's own.
    decoder : str, optional
        The decoder's name, such as `"xdawn-lda"`. By default the protocol's.
    classes : sequence of str, default ()
        The trial types to tell apart. For `erp`, the one with the response comes first.
    window : (float, float), optional
        The start and end of an epoch, in seconds after each onset.
    channels : sequence of str, default ()
        The channels to use. By default every EEG channel.
    settings : mapping or sequence of str, default ()
        Other values of the `decoder` section, by their keys or as `KEY=VALUE`.
    start_from : path, optional
        A lab model to start from, or this person's earlier model, which is checked and topped up.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    **read : dict
        The reading options, such as `events`, `sfreq` and `unit`.

    Returns
    -------
    dict
        The `model` file, a `verdict` in words, `warnings`, and the cross-validation's figures.

    Examples
    --------
    >>> api.calibrate("sub-01_eeg.edf", "model.json", classes=["target", "nontarget"])
    """
    from psybci.calibration.lab_model import train_from
    from psybci.calibration.model_file import list_decoder_warnings

    how = ReadOptions.of(read)
    _check_model_output(Path(output))
    classes = as_names(classes)
    family = family and family.lower()
    needs_events = not family or get_settings_type(family).needs_events
    opened = load_recordings(recordings, how, progress, needs_events)
    opened = [drop_online_runs(each) for each in opened]
    first = opened[0]
    start = open_model(Path(start_from)) if start_from else None
    usual = choose_decoder_settings(first, family, classes)
    # A file has no settings of its own, so it takes those of the model to start from.
    is_file = not first.origin.family
    if start and start.settings and is_file and family in (None, find_family(start).name):
        usual = _inherit_settings(start)
        typed = [marker for marker in first.markers if "trial_type" in marker.data]
        if not classes and usual.resembles(typed)[0] < 0.8:
            classes = start.classes
    chosen = _change_settings(usual, decoder and decoder.lower(), window, channels, settings)
    model = train_from(start, opened, chosen, classes, progress)
    store_model(model, Path(output))
    warnings = [warning for each in opened for warning in each.warnings]
    warnings += log_warnings(find_mismatches_among({each.name: each.origin for each in opened}))
    warnings += log_warnings(list_decoder_warnings(model, chosen, first.markers))
    return _describe_model(model, output, warnings) | model.diagnostics.to_json()


def pool(
    folders: PathNames,
    output: PathName,
    *,
    family: str | None = None,
    task: Sequence[str] = (),
    decoder: str | None = None,
    classes: Sequence[str] = (),
    window: tuple[float, float] | None = None,
    channels: Sequence[str] = (),
    settings: Settings = (),
    progress: Progress = silent,
    **read: Any,
) -> Result:
    """Build a lab model from past participants, for new ones to start from.

    Parameters
    ----------
    folders : path or sequence of paths
        Folders of runs or of `sub-*` files, or such files.
    output : path
        The model file to write.
    family : str, optional
        The kind of response. By default the recordings' own.
    task : sequence of str, default ()
        The protocols or BIDS tasks to pool. It is needed if the recordings are of several.
    decoder : str, optional
        The decoder's name. By default the protocol's.
    classes : sequence of str, default ()
        The trial types to tell apart.
    window : (float, float), optional
        The start and end of an epoch, in seconds after each onset.
    channels : sequence of str, default ()
        The channels to use. By default those that most people have.
    settings : mapping or sequence of str, default ()
        Other values of the `decoder` section, by their keys or as `KEY=VALUE`.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    **read : dict
        The reading options, such as `events`, `sfreq` and `unit`.

    Returns
    -------
    dict
        As `calibrate` gives, with `n_people` and `left_out`. It is judged on people left out.

    Examples
    --------
    >>> api.pool(["study-1", "study-2"], "lab.json")
    """
    from psybci.calibration import lab_model
    from psybci.studies.decoders import read_calibrations

    how = ReadOptions.of(read)
    _check_model_output(Path(output))
    classes = as_names(classes)
    family = family and family.lower()
    dataset = Dataset(*as_paths(folders), how=how)
    found = read_calibrations(dataset, how, family, as_names(task), progress)
    opened = list(found.values())
    warnings = dataset.left_out.list_warnings()
    if classes:
        usual = choose_decoder_settings(opened[0], family, classes)
    else:
        usual = guess_decoder_settings(opened[0], family)
    if not decoder:
        usual = usual.for_lab()
    chosen = _change_settings(usual, decoder, window, channels, settings)
    model, more = lab_model.pool(opened, chosen, classes, progress)
    store_model(model, Path(output))
    note_output([Path(output)], (item.owner for item in found))
    result = _describe_model(model, output, log_warnings([*warnings, *more]))
    return result | {"left_out": dataset.left_out.to_json()} | model.diagnostics.to_json()


def evaluate(
    model: PathName,
    recordings: PathNames,
    *,
    error_rate: float = 0.05,
    progress: Progress = silent,
    **read: Any,
) -> Result:
    """Try a trained model on other recordings.

    Parameters
    ----------
    model : path
        A model file, or a run folder that holds one.
    recordings : path or sequence of paths
        Run folders, EEG files with their events tables beside them, or `mne.io.Raw` objects.
    error_rate : float, default 0.05
        The share of wrong selections that a speller's dynamic stopping aims at.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    **read : dict
        The reading options, such as `events`, `sfreq` and `unit`.

    Returns
    -------
    dict
        The family's figures, such as `auc` or `accuracy`, with `seen_in_training` and `warnings`.

    Examples
    --------
    >>> api.evaluate("model.json", ["run-2_eeg.edf", "run-3_eeg.edf"])
    """
    from psybci.calibration.evaluation import evaluate_model

    how = ReadOptions.of(read)
    if not 0 < error_rate < 0.5:
        raise PsybciError(
            f"error_rate is {error_rate!r}. Give a share between 0 and 0.5, such as 0.05."
        )
    loaded = open_model(Path(model))
    opened = load_recordings(
        recordings, how, progress, find_family(loaded).settings_type.needs_events
    )
    return evaluate_model(loaded, opened, progress, error_rate)


def evaluate_uncalibrated(
    recordings: PathNames,
    *,
    family: str | None = None,
    window: tuple[float, float] | None = None,
    channels: Sequence[str] = (),
    output: PathName | None = None,
    progress: Progress = silent,
    **read: Any,
) -> Result:
    """Play recordings in turn to a decoder that learns without labels.

    Parameters
    ----------
    recordings : path or sequence of paths
        Run folders or EEG files, in the order in which they were recorded.
    family : str, optional
        `"erp"` or `"cvep"`. By default the recording's own.
    window : (float, float), optional
        The start and end of an epoch, in seconds after each onset.
    channels : sequence of str, default ()
        The channels to use. By default every EEG channel.
    output : path, optional
        A file in which to keep the model that was learnt.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    **read : dict
        The reading options, such as `events`, `sfreq` and `unit`.

    Returns
    -------
    dict
        What was `selected`, and where labels are known the `targets` and the `accuracy`.

    Examples
    --------
    >>> api.evaluate_uncalibrated(["run-1_eeg.edf", "run-2_eeg.edf"], family="erp")
    """
    from psybci.calibration.evaluation import evaluate_unsupervised

    how = ReadOptions.of(read)
    if output:
        _check_model_output(Path(output))
    opened = load_recordings(recordings, how, progress)
    usual = choose_decoder_settings(opened[0], family and family.lower())
    chosen = _change_settings(usual, None, window, channels)
    model, found = evaluate_unsupervised(opened, chosen, progress)
    if output:
        store_model(model, Path(output))
    return found | {"model": output and str(output)}


def replay(run: PathName, model: PathName | None = None, *, progress: Progress = silent) -> Result:
    """Decode a run again, and compare that with what was decided live.

    Parameters
    ----------
    run : path
        A run folder. With a `model`, also another program's speller recording, which is sent over
        LSL.
    model : path, optional
        Another model than the run's own.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.

    Returns
    -------
    dict
        The `decisions`, and whether they are `identical` to the live ones.

    Examples
    --------
    >>> api.replay(visit["online"][0])
    """
    from psybci.analysis.replay import replay_run
    from psybci.sessions.playback import play_back

    if model and (hasattr(run, "info") or Path(run).is_file()):
        loaded = open_model(Path(model))
        return play_back(load_recordings(run, ReadOptions(), progress)[0], loaded, progress)
    return replay_run(Run(Path(run)), Path(model) if model else None, progress)


def predict_text(
    texts: Sequence[str], *, protocol: PathName = "p300-talk", settings: Settings = ()
) -> list[Result]:
    """Predict what follows each text, as a speller would.

    Parameters
    ----------
    texts : sequence of str
        Each is all that has been typed so far.
    protocol : str or path, default "p300-talk"
        The speller, whose keys and language are used.
    settings : mapping or sequence of str, default ()
        Its changes, such as `{"language.model": "default"}`.

    Returns
    -------
    list of dict
        For each text, `letters` has the probability of each next character in lower case, and
        `words` has the offers, from the start of the last word.

    Examples
    --------
    >>> api.predict_text(["could you op"])[0]["words"]
    """
    from psybci.paradigms.typing import prediction
    from psybci.storage.protocols import load_protocol

    loaded = load_protocol(str(protocol), as_overrides(settings))
    return list(prediction.predict_text(loaded, [texts] if isinstance(texts, str) else texts))


def identify(
    folder: PathName, method: str = "marcel2007", *, progress: Progress = silent
) -> Result:
    """Tell a folder's people apart by their EEG, as two papers did. It is no security measure.

    Parameters
    ----------
    folder : path
        Runs or `sub-*_eeg.*` files, at least two of each person. The last one is the test.
    method : {"marcel2007", "poulos1999"}, default "marcel2007"
        Spectra with Gaussian mixtures, or the alpha rhythm with prototypes.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.

    Returns
    -------
    dict
        The `accuracy` of single segments, its `chance` and `p_value`, and `half_total_error`.

    Examples
    --------
    >>> api.identify("psybci-data", "poulos1999")
    """
    if not importlib.util.find_spec("psybci.replications"):
        raise PsybciError("`identify` is one of the replications, which this psybci is without.")
    from psybci.replications.identification.matching import identify_people

    return identify_people(Path(folder), method.lower(), progress)


def _check_model_output(path: Path) -> None:
    from psybci.calibration.model_file import check_destination

    check_destination(path)
    check_not_a_record(path)


def _inherit_settings(start: Model) -> DecoderSettings:
    """Return a model's settings for a new calibration. A lab model passes on only its epochs'."""
    kept = start.settings | {"channels": ()}
    if start.diagnostics.n_people:
        kept = {key: kept[key] for key in ("window", "rate")}
    inherited: DecoderSettings = find_family(start).settings_type(**kept)
    return inherited


def _change_settings(
    usual: DecoderSettings,
    decoder: str | None,
    window: tuple[float, float] | None,
    channels: Sequence[str],
    settings: Settings = (),
) -> DecoderSettings:
    """Apply the values that have arguments of their own, and then `settings`."""
    named = {"name": decoder, "window": window, "channels": as_names(channels) or None}
    given = {key: value for key, value in named.items() if value is not None}
    return apply_overrides(usual, [*as_overrides(given), *as_overrides(settings)])


def _describe_model(model: Model, path: PathName, warnings: list[str]) -> Result:
    return {
        "model": str(path),
        "decoder": model.decoder,
        "channels": list(model.ch_names),
        "verdict": model.diagnostics.verdict(),
        "warnings": warnings,
    }
