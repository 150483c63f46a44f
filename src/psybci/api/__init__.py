"""What the commands do, as functions. Each returns what its command prints with `--json`.

Each imports its own heavy parts, so that none waits for the others'.
"""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psybci.acquisition.files import DEFAULT_READ_OPTIONS, read_mne_object
from psybci.acquisition.files.labels import counted
from psybci.acquisition.files.labrecorder import without_online_runs
from psybci.calibration.registry import family_of, settings_type
from psybci.core.keywords import with_keywords
from psybci.core.privacy import has_free_writing
from psybci.core.progress import Progress, silent
from psybci.core.recording import Recording, mismatches_among
from psybci.core.settings import with_overrides
from psybci.errors import PsybciError, log_warnings
from psybci.sessions import options
from psybci.sessions.options import (
    PathName,
    PathNames,
    RunOptions,
    Settings,
    as_paths,
    read_options,
)
from psybci.storage import withdrawal
from psybci.storage.dataset import Dataset
from psybci.storage.items import LeftOut
from psybci.storage.listing import find_run
from psybci.storage.manifest import read_manifest
from psybci.storage.models import check_not_a_record, open_model, store_model
from psybci.storage.recordings import decoder_settings, open_recordings, settings_for
from psybci.storage.register.owners import link_to_studies, note_output
from psybci.storage.register.runs import RunRecord
from psybci.storage.register.runs import history as register_history
from psybci.storage.register.study import Register
from psybci.storage.run import Run, by_whole_run, open_whole

if TYPE_CHECKING:
    from psybci.analysis.score import Score
    from psybci.studies.enrolment import Enrolment


__all__ = [
    "calibrate",
    "erase",
    "evaluate",
    "evaluate_uncalibrated",
    "exclude",
    "export_bids",
    "history",
    "identify",
    "import_recording",
    "inspect",
    "paper",
    "participant",
    "plan",
    "pool",
    "power",
    "predict_text",
    "read_epochs",
    "read_raw",
    "repeat",
    "replace",
    "replay",
    "report",
    "run",
    "score",
    "score_frame",
    "session",
    "study",
    "unblind",
    "visit",
]

Result = dict[str, Any]


@with_keywords(RunOptions, without=["accepted_by"])
def session(
    protocol: PathName, *, progress: Progress = silent, resume: bool = False, **keywords: Any
) -> Result:
    """Conduct a whole visit: check, calibrate, train, run online, score and report.

    Nothing is printed or asked.

    Parameters
    ----------
    protocol : str or path
        A built-in protocol's name, or a TOML file.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    resume : bool, default False
        Go on with this participant's last visit, if it was interrupted.
    %(keywords)s

    Returns
    -------
    dict
        The `calibration` and `online` run folders, the `model`, `diagnostics`, `score` and
        `report`.

    Examples
    --------
    >>> api.session("p300-rowcol", subject="01", display="none", text="HELLO")
    """
    from psybci.sessions.plan import make_plan
    from psybci.sessions.session import Session

    conducted = Session(progress, lambda text: None)
    conducted.conduct(make_plan(protocol, RunOptions.of(keywords)), resume)
    return conducted.to_json()


@with_keywords(RunOptions, without=["accepted_by"])
def run(protocol: PathName, *, progress: Progress = silent, **keywords: Any) -> Result:
    """Perform one calibration run, or with a `model` one online run.

    Parameters
    ----------
    protocol : str or path
        A built-in protocol's name, or a TOML file.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    %(keywords)s

    Returns
    -------
    dict
        The `run` folder, whether it is `complete`, its `score` and its `warnings`.

    Examples
    --------
    >>> api.run("p300-rowcol", subject="01", source="lsl", model="model.json")
    """
    from psybci.analysis.scoring import score_runs
    from psybci.sessions.plan import make_plan
    from psybci.sessions.running import perform_run

    done = perform_run(make_plan(protocol, RunOptions.of(keywords), single_run=True), progress)
    return run_result(done, score_runs([done]))


def run_result(done: Run, score: "Score") -> Result:
    return {
        "run": str(done.folder),
        "complete": done.complete,
        "score": score.to_json(),
        "warnings": done.manifest.warnings,
    }


@with_keywords(read_options)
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
    %(keywords)s

    Returns
    -------
    dict
        The `model` file, a `verdict` in words, `warnings`, and the cross-validation's figures.

    Examples
    --------
    >>> api.calibrate("sub-01_eeg.edf", "model.json", classes=["target", "nontarget"])
    """
    from psybci.calibration.lab_model import train_from
    from psybci.calibration.model_file import decoder_warnings

    _check_model_output(Path(output))
    classes, channels = options.as_names(classes), options.as_names(channels)
    family = family and family.lower()
    opened = _opened(recordings, read, progress, not family or settings_type(family).needs_events)
    opened = [without_online_runs(each) for each in opened]
    start = open_model(Path(start_from)) if start_from else None
    usual = decoder_settings(opened[0], family, classes)
    if (
        start
        and start.settings
        and not opened[0].origin.family
        and family in (None, family_of(start).name)
    ):
        # A file has no settings of its own.
        kept = start.settings | {"channels": ()}
        if start.diagnostics.n_people:
            kept = {key: kept[key] for key in ("window", "rate")}
        usual = family_of(start).settings_type(**kept)
        typed = [marker for marker in opened[0].markers if "trial_type" in marker.data]
        classes = classes or (start.classes if usual.resembles(typed)[0] < 0.8 else ())
    given = _overrides(name=decoder and decoder.lower(), window=window, channels=channels or None)
    chosen = with_overrides(usual, [*given, *options.as_overrides(settings)])
    model = train_from(start, opened, chosen, classes, progress)
    store_model(model, Path(output))
    found = model.diagnostics
    about = {"model": str(output), "decoder": model.decoder, "channels": list(model.ch_names)}
    warnings = [warning for each in opened for warning in each.warnings]
    warnings += log_warnings(mismatches_among({each.name: each.origin for each in opened}))
    warnings += log_warnings(decoder_warnings(model, chosen, opened[0].markers))
    return about | {"verdict": found.verdict(), "warnings": warnings} | found.to_json()


@with_keywords(read_options)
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
    %(keywords)s

    Returns
    -------
    dict
        As `calibrate` gives, with `n_people` and `left_out`. It is judged on people left out.

    Examples
    --------
    >>> api.pool(["study-1", "study-2"], "lab.json")
    """
    from psybci.calibration import lab_model as transfer
    from psybci.studies.decoders import read_calibrations

    _check_model_output(Path(output))
    family, classes = family and family.lower(), options.as_names(classes)
    how = read_options(**read)
    dataset = Dataset(*as_paths(folders), how=how)
    found = read_calibrations(dataset, how, family, options.as_names(task), progress)
    opened, warnings = list(found.values()), dataset.left_out.list_warnings()
    given = _overrides(name=decoder, window=window, channels=options.as_names(channels) or None)
    usual = (
        decoder_settings(opened[0], family, classes) if classes else settings_for(opened[0], family)
    )
    usual = usual if decoder else usual.for_lab()
    chosen = with_overrides(usual, [*given, *options.as_overrides(settings)])
    model, more = transfer.pool(opened, chosen, classes, progress)
    store_model(model, Path(output))
    note_output([Path(output)], (item.owner for item in found))
    about = {"model": str(output), "decoder": model.decoder, "channels": list(model.ch_names)}
    about |= {"verdict": model.diagnostics.verdict(), "warnings": log_warnings([*warnings, *more])}
    return about | {"left_out": dataset.left_out.to_json()} | model.diagnostics.to_json()


@with_keywords(read_options)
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
    %(keywords)s

    Returns
    -------
    dict
        The family's figures, such as `auc` or `accuracy`, with `seen_in_training` and `warnings`.

    Examples
    --------
    >>> api.evaluate("model.json", ["run-2_eeg.edf", "run-3_eeg.edf"])
    """
    from psybci.calibration.evaluation import evaluate_model

    if not 0 < error_rate < 0.5:
        raise PsybciError(
            f"error_rate is {error_rate!r}. Give a share between 0 and 0.5, such as 0.05."
        )
    loaded = open_model(Path(model))
    opened = _opened(recordings, read, progress, family_of(loaded).settings_type.needs_events)
    return evaluate_model(loaded, opened, progress, error_rate)


@with_keywords(read_options)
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
    %(keywords)s

    Returns
    -------
    dict
        What was `selected`, and where labels are known the `targets` and the `accuracy`.

    Examples
    --------
    >>> api.evaluate_uncalibrated(["run-1_eeg.edf", "run-2_eeg.edf"], family="erp")
    """
    from psybci.calibration.evaluation import evaluate_unsupervised

    if output:
        _check_model_output(Path(output))
    opened = _opened(recordings, read, progress)
    given = _overrides(window=window, channels=options.as_names(channels) or None)
    chosen = with_overrides(decoder_settings(opened[0], family and family.lower()), given)
    model, found = evaluate_unsupervised(opened, chosen, progress)
    if output:
        store_model(model, Path(output))
    return found | {"model": output and str(output)}


def score(runs: PathNames, *, csv: PathName | None = None, with_text: bool = False) -> Result:
    """Score online runs, pooled if there are several.

    Parameters
    ----------
    runs : path or sequence of paths
        Run folders. Any part of a resumed run stands for the whole run.
    csv : path, optional
        A `.csv` file to write, with a row for each run.
    with_text : bool, default False
        Include what was written or chosen freely in that file.

    Returns
    -------
    dict
        The scores, such as `accuracy`, `chance`, `p_value` and `itr_bits_per_min`.

    Examples
    --------
    >>> api.score(visit["online"])
    """
    return scored(runs, csv, with_text).to_json()


def scored(runs: PathNames, csv: PathName | None, with_text: bool = False) -> "Score":
    from psybci.analysis.scoring import score_row, score_runs, text_notices, write_rows

    whole = open_whole(as_paths(runs))
    opened = [run for parts in whole for run in parts]
    if csv:
        if Path(csv).suffix.lower() != ".csv":
            raise PsybciError(f"--csv needs a name that ends in .csv, not {csv}.")
        rows = [score_row(*parts, with_text=with_text) for parts in whole]
        write_rows(Path(csv), rows)
        log_warnings(f"{csv}: {notice}" for notice in text_notices(rows))
        note_output([Path(csv)], (RunRecord(run.folder).owner for run in opened))
    found = score_runs(opened)
    log_warnings(found.warnings)
    return found


def score_frame(folders: PathNames, *, with_text: bool = False) -> Any:
    """Score every run in some folders, as a table.

    Parameters
    ----------
    folders : path or sequence of paths
        Run folders, or folders that hold them.
    with_text : bool, default False
        Include what was written or chosen freely.

    Returns
    -------
    pandas.DataFrame
        A row for each run.

    Examples
    --------
    >>> api.score_frame("psybci-data").groupby("protocol").accuracy.mean()
    """
    import pandas as pd

    from psybci.analysis.scoring import score_row

    whole = by_whole_run(_open_runs(*as_paths(folders))[0])
    return pd.DataFrame([score_row(*parts, with_text=with_text) for parts in whole])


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
        return play_back(_opened(run, {}, progress)[0], loaded, progress)
    return replay_run(Run(Path(run)), Path(model) if model else None, progress)


def report(folder: PathName, output: PathName | None = None, *, with_text: bool = False) -> Result:
    """Write one HTML file for a run, or for every visit in a folder.

    Parameters
    ----------
    folder : path
        A run folder, or a folder that holds runs.
    output : path, optional
        The file to write. By default `report.html` in the folder.
    with_text : bool, default False
        Include what was written or chosen freely, though the file is not in its writer's folder.

    Returns
    -------
    dict
        The `report` file, and `warnings`.

    Examples
    --------
    >>> api.report("psybci-data/sub-01")
    """
    from psybci.analysis.report.pages import withholds_text, write_report
    from psybci.analysis.scoring import export_notice

    runs, left_out = _open_runs(Path(folder))
    path = write_report(runs, Path(output or Path(folder, "report.html")), with_text=with_text)
    notices = [export_notice(with_text)] if withholds_text(runs, path) else []
    warnings = left_out.list_warnings() + log_warnings(notices)
    return {"report": str(path), "warnings": warnings, "left_out": left_out.to_json()}


@with_keywords(read_options)
def import_recording(
    file: PathName,
    output: PathName,
    *,
    with_text: bool = False,
    progress: Progress = silent,
    **read: Any,
) -> Result:
    """Convert another program's recording to FIF and an events table.

    LabRecorder's file of a psybci visit becomes run folders, unless a reading option is given.

    Parameters
    ----------
    file : path
        An EEG file, or a BIDS folder.
    output : path
        The folder to write into.
    with_text : bool, default False
        Include what was written or chosen freely.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    %(keywords)s

    Returns
    -------
    dict
        The `recording` that was written, its `channels`, `sfreq`, `events` and `warnings`.
        For a visit, the `calibration` and `online` run folders, all `runs`, and `warnings`.

    Examples
    --------
    >>> api.import_recording("session.xdf", "converted", events={"S1": "target"})
    """
    from psybci.analysis.conversion import save_recording
    from psybci.analysis.scoring import export_notice
    from psybci.analysis.splitting import is_logged, split_visit

    is_visit = read_options(**read) == DEFAULT_READ_OPTIONS and is_logged(_path_of(file))
    runs, notes = split_visit(Path(file), Path(output), with_text) if is_visit else ([], [])
    if runs:
        return {
            "calibration": [str(each.folder) for each in runs if each.manifest.is_for_training],
            "online": [str(each.folder) for each in runs if each.manifest.phase == "online"],
            "runs": [str(each.folder) for each in runs],
            "warnings": notes,
        }
    opened = _opened(file, read, progress, needs_events=False)
    done = [save_recording(each, Path(output), with_text) for each in opened]
    saved, names = zip(*done, strict=True)
    warnings = [warning for recording in opened for warning in recording.warnings]
    if any(has_free_writing(recording.markers) for recording in opened):
        warnings += log_warnings([export_notice(with_text)])
    if folder := find_run(_path_of(file)):
        note_output([Path(output)], [RunRecord(folder).owner])
    link_to_studies(Path(output).resolve(), [each.identified() for each in opened])
    counts = Counter(name for written in names for name in written)
    return {
        "recording": str(saved[0] if len(saved) == 1 else output),
        "channels": list(opened[0].ch_names),
        "sfreq": opened[0].sfreq,
        "duration_s": sum(recording.duration_s for recording in opened),
        "n_events": counts.total(),
        "trial_types": sorted(
            counts.keys() & {name for each in opened for name in counted(each.markers)}
        ),
        "events": dict(counts.most_common()),
        "warnings": warnings,
    }


@with_keywords(read_options)
def inspect(file: PathName, **read: Any) -> Result:
    """Tell what would be read from a file, or from the first of a folder. Nothing is written.

    Parameters
    ----------
    file : path
        An EEG file, a run folder or a BIDS folder.
    %(keywords)s

    Returns
    -------
    dict
        Its format, channels, rate, events and `warnings`, and a command that would calibrate on it.

    Examples
    --------
    >>> api.inspect("recording.csv", sfreq=250, unit="uV")
    """
    from psybci.analysis.inspection import inspected

    opened = _opened(file, read, needs_events=False)
    return inspected(opened, _path_of(file), read_options(**read))


def export_bids(
    folder: PathName,
    bids: PathName,
    *,
    authors: Sequence[str] = (),
    with_text: bool = False,
    progress: Progress = silent,
) -> Result:
    """Write a folder's runs as a BIDS data set.

    Parameters
    ----------
    folder : path
        A run folder, or a folder that holds runs.
    bids : path
        The data set's root, which must be new or empty.
    authors : sequence of str, default ()
        The data set's authors.
    with_text : bool, default False
        Include what was written or chosen freely.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.

    Returns
    -------
    dict
        The `bids` root, the `files` that were written, and `warnings`.

    Examples
    --------
    >>> api.export_bids("psybci-data", "bids")
    """
    from psybci.analysis.bids import export_bids, free_writing_notices

    runs, left_out = _open_runs(Path(folder))
    files = export_bids(
        runs,
        Path(bids),
        progress,
        [authors] if isinstance(authors, str) else authors,
        with_text,
    )
    warnings = left_out.list_warnings() + log_warnings(free_writing_notices(runs, with_text))
    written = {"bids": str(bids), "files": list(map(str, files))}
    return written | {"warnings": warnings, "left_out": left_out.to_json()}


def study(
    folder: PathName,
    output: PathName | None = None,
    *,
    analysis: PathName | None = None,
    decoders: Sequence[str] = (),
    across: str = "runs",
    family: str | None = None,
    window: tuple[float, float] | None = None,
    channels: Sequence[str] = (),
    jobs: int = -1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Result:
    """Score a folder of participants, and compare its conditions or decoders.

    Parameters
    ----------
    folder : path
        A folder of participants' runs or EEG files.
    output : path, optional
        The folder for the tables and the report. By default `folder`.
    analysis : path, optional
        A file with an `[analysis]` table. By default the design's, as it was at the first visit.
    decoders : sequence of str, default ()
        The decoders to compare. By default the family's usual ones.
    across : {"runs", "days", "people"}, default "runs"
        What is held out in turn, to compare decoders on.
    family : str, optional
        The kind of response, for files that do not tell it.
    window : (float, float), optional
        The start and end of an epoch, in seconds after each onset.
    channels : sequence of str, default ()
        The channels that the decoders use. By default all of the EEG.
    jobs : int, default -1
        The number of processes. -1 is one for each core.
    scheduler : str, optional
        The address of a Dask cluster to use.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.

    Returns
    -------
    dict
        The `rows`, the `means`, `comparisons` and `models` that `paper` gives too, the
        `decoder_means` and `decoder_comparisons`, the `table` and `report` files, and what was
        `broken`.

    Examples
    --------
    >>> api.study("psybci-data", decoders=["xdawn-lda", "toeplitz-lda"])
    """
    from psybci.studies.decoders import DecoderComparison
    from psybci.studies.paper.writing import write_study
    from psybci.studies.table import run_study

    comparison = DecoderComparison(
        tuple(name.lower() for name in options.as_names(decoders)),
        family and family.lower(),
        window,
        across.lower(),
        tuple(options.as_names(channels)),
    )
    dataset = Dataset(Path(folder))
    rows, broken = run_study(dataset, comparison, jobs or 1, scheduler, progress)
    plan = Path(analysis) if analysis else None
    return write_study(dataset, rows, broken, Path(output or folder), plan)


@with_keywords(read_options)
def paper(
    folder: PathName,
    output: PathName,
    *,
    design: str = "",
    analysis: PathName | None = None,
    family: str | None = None,
    classes: Sequence[str] = (),
    channels: Sequence[str] = (),
    progress: Progress = silent,
    **read: Any,
) -> Result:
    """Write the figures, statistics, tables and methods of a study's paper.

    Parameters
    ----------
    folder : path
        A study's folder, or one of `sub-*_eeg.*` files, or a BIDS dataset.
    output : path
        The folder to write to.
    design : str, optional
        The name of the design, if the folder holds several.
    analysis : path, optional
        A file with an `[analysis]` table. By default the design's, as it was at the first visit.
    family : str, optional
        The kind of response, for files whose events do not show it.
    classes : sequence of str, default ()
        The trial types to average. The first two are contrasted first.
    channels : sequence of str, default ()
        The channels to use. By default those that most people have.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    %(keywords)s

    Returns
    -------
    dict
        The paths of the `report`, `figures` and `tables`, and rows of `clusters`, `means`,
        `models` and `contrasts`.

    Examples
    --------
    >>> api.paper("psybci-data", "paper")
    """
    from psybci.studies.paper.recipes import EegOptions
    from psybci.studies.paper.writing import write_paper

    how, plan = read_options(**read), Path(analysis) if analysis else None
    names = options.as_names(classes), options.as_names(channels)
    dataset = Dataset(Path(folder), design=design, how=how)
    eeg = EegOptions(how, family and family.lower(), *names)
    return write_paper(dataset, Path(output), eeg, plan, progress)


def power(
    design: PathName,
    output: PathName | None = None,
    *,
    pilot: PathName | None = None,
    spread: float = 0.3,
    plant: Mapping[str, float] | None = None,
    learning: Mapping[str, float] | None = None,
    rehearsals: int = 8,
    settings: Settings = (),
    jobs: int = -1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Result:
    """Find the power of a design's primary test, by the number of people and of trials.

    Parameters
    ----------
    design : str or path
        A design file, or the name of an example.
    output : path, optional
        The folder for the curve and the preregistration. By default `NAME-power`.
    pilot : path, optional
        Recordings or runs whose people are resampled. Without it, people are simulated.
    spread : float, default 0.3
        The standard deviation over simulated people of the log of their responses' size.
    plant : mapping, optional
        How many times as large the response is, by the name of a condition or group.
    learning : mapping, optional
        The share by which it grows at each visit, by such a name, or by "" for everyone.
    rehearsals : int, default 8
        The whole visits that are run of each protocol. More narrow the intervals.
    settings : mapping or sequence of str, default ()
        Changes to every protocol that has the key.
    jobs : int, default -1
        The number of processes. -1 is one for each core.
    scheduler : str, optional
        The address of a Dask cluster to use.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.

    Returns
    -------
    dict
        The `curve`, as rows of `participants` and `power`, and the number that is `needed`.

    Examples
    --------
    >>> api.power("pilot.toml", plant={"checkerboard": 1.2})
    """
    from psybci.studies.design import load_design
    from psybci.studies.power.simulation import Assumptions, power_of

    loaded = load_design(design)
    given = Assumptions(Path(pilot) if pilot else None, spread, plant, learning, rehearsals)
    folder, parallel = Path(output or f"{loaded.name}-power"), (jobs or 1, scheduler)
    return power_of(loaded, RunOptions(settings=settings), given, folder, parallel, progress)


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
    from psybci.paradigms.typing.language import loading as language
    from psybci.storage.protocols import load_protocol

    loaded = load_protocol(str(protocol), options.as_overrides(settings))
    return list(language.predict_text(loaded, [texts] if isinstance(texts, str) else texts))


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
    from psybci.replications.identification import matching as identification
    from psybci.studies.decoders import held_out_features

    if (method := method.lower()) not in identification.METHODS:
        raise PsybciError(
            f"There is no method {method!r}. Use {' or '.join(identification.METHODS)}."
        )
    dataset = Dataset(Path(folder))
    people, one_day, more = held_out_features(dataset, identification.METHODS[method], progress)
    warnings = dataset.left_out.list_warnings() + more
    warnings += [identification.ONE_DAY] * one_day + [identification.CAUTION]
    about = {"warnings": log_warnings(warnings), "left_out": dataset.left_out.to_json()}
    return identification.identify(method, people) | about


def plan(
    design: PathName,
    *,
    rig: PathName | None = None,
    out: PathName = options.OUT,
    settings: Settings = (),
    unblind: bool = False,
    source: str | None = None,
) -> Result:
    """Check every condition of a design, and give its schedule.

    Parameters
    ----------
    design : str or path
        A design's TOML file, or an example's name.
    rig : path, optional
        The rig file. By default `psybci-rig.toml`, if it is in the working folder.
    out : path, default "psybci-data"
        The study's folder, from which progress is read.
    settings : mapping or sequence of str, default ()
        Protocol values by their keys, or as `KEY=VALUE`.
    unblind : bool, default False
        Show the groups of a blind design, once and on record. The operator stays blind.
        It also stores everyone's place.
    source : str, optional
        With `sim`, progress is the rehearsal's, and with any other the real study's. By default
        the rig's source decides, or else what the folder holds.

    Returns
    -------
    dict
        The conditions with their lengths, and each participant's schedule.

    Examples
    --------
    >>> api.plan("pilot.toml")
    """
    from psybci.studies.design import load_design
    from psybci.studies.planning import plan_study

    given = RunOptions(rig=rig, out=out, settings=settings, source=source)
    return plan_study(load_design(design), given, unblind)


@with_keywords(RunOptions, without=["subject", "model", "no_calibration", "earlier", "accepted_by"])
def visit(
    design: PathName, *, subject: str, progress: Progress = silent, **keywords: Any
) -> Result:
    """Conduct a participant's next visit of a design, or what is left of it.

    Parameters
    ----------
    design : str or path
        A design's TOML file, or an example's name.
    subject : str
        The participant's id.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    %(keywords)s

    Returns
    -------
    dict
        The visit's number, its run folders, answers and `report`.

    Examples
    --------
    >>> api.visit("pilot.toml", subject="01", source="lsl")
    """
    from psybci.sessions.session import Session
    from psybci.studies.design import load_design
    from psybci.studies.visit import Visit

    conducted = Visit(load_design(design), RunOptions.of(keywords | {"subject": subject}))
    conducted.conduct(Session(progress, lambda text: None))
    return conducted.to_json()


def participant(
    subject: str,
    *,
    out: PathName = options.OUT,
    age: int | None = None,
    sex: str | None = None,
    handedness: str | None = None,
    consent: str | None = None,
    screening: str | None = None,
    reason: str = "",
    note: str = "",
) -> Result:
    """Store the values that are given in a participant's record, and return the whole record.

    Parameters
    ----------
    subject : str
        The participant's id.
    out : path, default "psybci-data"
        The study's folder.
    age : int, optional
        In years.
    sex : str, optional
        As BIDS has it, such as `"female"`.
    handedness : str, optional
        Such as `"right"`.
    consent : {"given", "withdrawn"}, optional
        A person who has withdrawn is not recorded or shown, and their reports are removed.
    screening : {"passed", "failed"}, optional
        The screening for photosensitivity.
    reason : str, optional
        Why the values change. It is stored with them, and is needed to undo a withdrawal.
    note : str, optional
        A note to keep with the participant.

    Returns
    -------
    dict
        The `subject`'s id as it is on record, and the record's values.

    Examples
    --------
    >>> api.participant("01", age=24, consent="given", screening="passed")
    """
    values = {
        "age": age,
        "sex": sex,
        "handedness": handedness,
        "consent": consent,
        "screening": screening,
    }
    given = {key: value for key, value in values.items() if value is not None}
    register = Register(Path(out))
    withdrawal.check_known_if_withdrawing(register, subject, given)
    if note:
        register.note(subject, note)
    person = withdrawal.update_record(register, subject, given, reason)
    return {"subject": person.id} | person.record.model_dump()


def replace(
    design: PathName, subject: str, by: str, reason: str, *, out: PathName = options.OUT
) -> Result:
    """Give a drop-out's place, with its group and orders, to a new participant.

    In a blind design, the place is drawn anew unless the drop-out never came.

    Parameters
    ----------
    design : str or path
        A design's TOML file, or an example's name.
    subject : str
        The drop-out's id. Their runs still count, unless they withdraw or are excluded.
    by : str
        A new id. It need not be in the design.
    reason : str
        Why. It is stored with the time.
    out : path, default "psybci-data"
        The study's folder.

    Returns
    -------
    dict
        The new `subject`, and whom it `replaces`.

    Examples
    --------
    >>> api.replace("pilot.toml", "03", "13", "Moved away.")
    """
    study = _enrolment(design, out)
    return {
        "subject": study.replace(subject, by, reason),
        "replaces": study.register.person(subject).id,
    }


def repeat(run: PathName, reason: str, *, visit: bool = False) -> Result:
    """Exclude a run of a design, and have the participant's next `visit` do it again.

    Parameters
    ----------
    run : path
        The run folder.
    reason : str
        Why. It is stored with the time.
    visit : bool, default False
        Exclude and repeat the run's whole visit.

    Returns
    -------
    dict
        The `design`, `subject` and `visit` that are open again.

    Examples
    --------
    >>> api.repeat(visit["online"][0], "The cap slipped.")
    """
    log = _record_of(run).repeat(reason, visit)
    return log.model_dump(include={"design", "subject", "visit"})


def unblind(
    design: PathName, reason: str, *, subject: str | None = None, out: PathName = options.OUT
) -> Result:
    """End the blinding of one participant or of everyone, on record. It cannot be undone.

    Parameters
    ----------
    design : str or path
        A design's TOML file, or an example's name.
    reason : str
        Why. The study's report shows it.
    subject : str, optional
        The participant's id. By default everyone.
    out : path, default "psybci-data"
        The study's folder.

    Returns
    -------
    dict
        The `groups` of those who were unblinded, by their ids.

    Examples
    --------
    >>> api.unblind("sham.toml", "Every visit is done, and the exclusions are settled.")
    """
    study = _enrolment(design, out)
    known = study.unblind(subject, reason)
    places = (each for each in study.places.values() if known in ("", each.subject))
    return {"groups": {each.subject: each.group or None for each in places}}


def erase(
    subject: str, *, out: PathName = options.OUT, reason: str = "", confirm: str = ""
) -> Result:
    """Delete everything in a withdrawn participant's folder, for good.

    Parameters
    ----------
    subject : str
        The participant's id, which stays withdrawn.
    out : path, default "psybci-data"
        The study's folder.
    reason : str, optional
        Why. It is needed with `confirm`, and is stored with the time.
    confirm : str, optional
        The same id again. Without it, nothing is deleted.

    Returns
    -------
    dict
        Whether they were `erased`, their `folders` and `n_files`, and the `copies` elsewhere that
        may still hold their data.

    Examples
    --------
    >>> api.erase("03", reason="They asked for it in writing.", confirm="03")
    """
    return withdrawal.erase(Register(Path(out)), subject, reason, confirm)


def history(out: PathName = options.OUT) -> Result:
    """List what a study's register holds, with no group or score.

    Parameters
    ----------
    out : path, default "psybci-data"
        The study's folder.

    Returns
    -------
    dict
        The `entries`, oldest first, each with `when`, `subject`, `run`, `what` and `reason`.

    Examples
    --------
    >>> api.history("psybci-data")
    """
    if not Path(out).is_dir():
        raise PsybciError(f"There is no folder {out}.")
    return {"entries": register_history(Register(Path(out)))}


def exclude(run: PathName, reason: str, *, restore: bool = False) -> Result:
    """Leave a run out of studies and reports, or count it again.

    Parameters
    ----------
    run : path
        The run folder. Any part of a resumed run stands for the whole run.
    reason : str
        Why. It is stored with the time.
    restore : bool, default False
        Count the run again.

    Returns
    -------
    dict
        Whether the run is `excluded`, and all its `remarks`.

    Examples
    --------
    >>> api.exclude(visit["online"][0], "The cap slipped.")
    """
    (record := _record_of(run)).add_remark("restored" if restore else "excluded", reason)
    kept = (each for each in record.remarks if each.id not in record.person.moved_notes)
    remarks = [{"kind": each.kind, "text": each.reason, "when": each.when} for each in kept]
    return {"run": str(run), "excluded": not restore, "remarks": remarks}


@with_keywords(read_options)
def read_raw(recording: PathName, **read: Any) -> Any:
    """Read a recording into MNE.

    Parameters
    ----------
    recording : path
        A run folder, or an EEG file.
    %(keywords)s

    Returns
    -------
    mne.io.Raw
        In volts, with the events as annotations, and the standard places of its channels.

    Examples
    --------
    >>> api.read_raw(visit["calibration"][0]).plot()
    """
    from psybci.analysis.conversion import events_of, to_raw, with_montage

    opened = _opened(recording, read, needs_events=False)[0]
    return with_montage(to_raw(opened, events_of(opened)), opened)


@with_keywords(read_options)
def read_epochs(recording: PathName, tmin: float = -0.2, tmax: float = 0.8, **read: Any) -> Any:
    """Read the stimuli that have a class as MNE epochs, unfiltered.

    Parameters
    ----------
    recording : path
        A run folder, or an EEG file.
    tmin : float, default -0.2
        The start of an epoch, in seconds after its onset.
    tmax : float, default 0.8
        Its end, in seconds.
    %(keywords)s

    Returns
    -------
    mne.Epochs
        In volts, with the classes as `event_id`. Its `metadata` has the events' columns, such as
        `selection`, with the `subject` and the `condition`.

    Examples
    --------
    >>> api.read_epochs(visit["calibration"][0])["target"].average()
    """
    from psybci.analysis.conversion import to_epochs

    opened, folder = _opened(recording, read)[0], find_run(_path_of(recording))
    place = read_manifest(folder).study if folder else None
    return to_epochs(opened, tmin, tmax, place.condition if place else opened.origin.protocol)


def _open_runs(*folders: Path) -> tuple[list[Run], LeftOut]:
    """Open the runs that may be shown, and tell what is left out."""
    dataset = Dataset(*folders, runs_only=True)
    runs = dataset.open_runs()
    # Reports and exports hold the excluded runs too, with their reasons.
    left_out = dataset.left_out.without("excluded")
    log_warnings(left_out.list_warnings())
    return runs, left_out


def _record_of(run: PathName) -> RunRecord:
    read_manifest(Path(run))
    return RunRecord(Path(run))


def _enrolment(design: PathName, out: PathName) -> "Enrolment":
    from psybci.studies.design import load_design
    from psybci.studies.enrolment import Enrolment

    return Enrolment.open(load_design(design), Path(out), None)


def _check_model_output(path: Path) -> None:
    from psybci.calibration.model_file import check_destination

    check_destination(path)
    check_not_a_record(path)


def _overrides(**named: Any) -> list[str]:
    """The decoder's settings that were given as arguments of their own."""
    return options.as_overrides({key: value for key, value in named.items() if value is not None})


def _opened(
    recordings: PathNames,
    read: Mapping[str, Any],
    progress: Progress = silent,
    needs_events: bool = True,
) -> list[Recording]:
    how = dataclasses.replace(read_options(**read), needs_events=needs_events)
    given: Sequence[Any] = recordings if isinstance(recordings, list | tuple) else [recordings]
    if not any(hasattr(each, "info") for each in given):
        return open_recordings(as_paths(recordings), progress, how)
    return [
        recording
        for n, each in enumerate(given, 1)
        for recording in (
            [read_mne_object(each, f"Recording {n}", how)]
            if hasattr(each, "info")
            else open_recordings([Path(each)], progress, how)
        )
    ]


def _path_of(recording: Any) -> Path:
    """An MNE object has none."""
    return Path("Recording 1" if hasattr(recording, "info") else recording)
