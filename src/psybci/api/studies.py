"""Plan a study, and analyse it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from psybci.api.common import Output, Result
from psybci.core.options import (
    OUT,
    PathName,
    ReadOptions,
    RunOptions,
    Settings,
    as_names,
)
from psybci.core.progress import Progress, silent
from psybci.core.textfiles import read_text
from psybci.core.wording import align_rows
from psybci.storage.dataset import Dataset


def list_designs() -> Output:
    from psybci.studies.design import list_example_designs, load_design

    summaries = {name: load_design(name).summary for name in list_example_designs()}
    rows = [{"name": name, "summary": summary} for name, summary in summaries.items()]
    return Output(rows, "\n".join(align_rows(summaries)))


def show_design(name: str) -> Output:
    from psybci.studies.design import find_design_file, load_design

    values = load_design(name).model_dump(mode="json")
    return Output(values, read_text(find_design_file(name), 1).rstrip())


def plan(
    design: PathName,
    *,
    rig: PathName | None = None,
    out: PathName = OUT,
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
        The sessions that are run of each protocol. More narrow the intervals.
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
    from psybci.studies.power.simulation import Assumptions, simulate_power

    loaded = load_design(design)
    given = Assumptions(Path(pilot) if pilot else None, spread, plant, learning, rehearsals)
    folder = Path(output or f"{loaded.name}-power")
    parallel = (jobs or 1, scheduler)
    return simulate_power(loaded, RunOptions(settings=settings), given, folder, parallel, progress)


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
        tuple(name.lower() for name in as_names(decoders)),
        family and family.lower(),
        window,
        across.lower(),
        as_names(channels),
    )
    dataset = Dataset(Path(folder))
    rows, broken = run_study(dataset, comparison, jobs or 1, scheduler, progress)
    plan = Path(analysis) if analysis else None
    return write_study(dataset, rows, broken, Path(output or folder), plan)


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
    **read : dict
        The reading options, such as `events`, `sfreq` and `unit`.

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

    how = ReadOptions.of(read)
    plan = Path(analysis) if analysis else None
    dataset = Dataset(Path(folder), design=design, how=how)
    eeg = EegOptions(how, family and family.lower(), as_names(classes), as_names(channels))
    return write_paper(dataset, Path(output), eeg, plan, progress)
