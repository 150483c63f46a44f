"""Score, report and export stored runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psybci.api.common import Output, Result
from psybci.core.options import (
    PathName,
    PathNames,
    as_paths,
)
from psybci.core.progress import Progress, silent
from psybci.errors import PsybciError, log_warnings
from psybci.storage.dataset import Dataset
from psybci.storage.items import LeftOut
from psybci.storage.register.owners import note_output
from psybci.storage.register.runs import RunRecord
from psybci.storage.run import Run, group_parts, open_whole

if TYPE_CHECKING:
    from psybci.analysis.score import Score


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
    return compute_score(runs, csv, with_text).to_json()


def report_score(runs: PathNames, csv: PathName | None, with_text: bool) -> Output:
    from psybci.analysis.summaries import summarise_score

    found = compute_score(runs, csv, with_text)
    return Output(found.to_json(), summarise_score(found))


def compute_score(runs: PathNames, csv: PathName | None, with_text: bool = False) -> "Score":
    from psybci.analysis.scoring import list_text_notices, score_row, score_runs, write_rows

    whole = open_whole(as_paths(runs))
    opened = [run for parts in whole for run in parts]
    if csv:
        if Path(csv).suffix.lower() != ".csv":
            raise PsybciError(f"--csv needs a name that ends in .csv, not {csv}.")
        rows = [score_row(*parts, with_text=with_text) for parts in whole]
        write_rows(Path(csv), rows)
        log_warnings(f"{csv}: {notice}" for notice in list_text_notices(rows))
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

    whole = group_parts(_open_runs(*as_paths(folders))[0])
    return pd.DataFrame([score_row(*parts, with_text=with_text) for parts in whole])


def report(folder: PathName, output: PathName | None = None, *, with_text: bool = False) -> Result:
    """Write one HTML file for a run, or for every session in a folder.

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
    from psybci.analysis.privacy import choose_export_notice
    from psybci.analysis.report.pages import withholds_text, write_report

    runs, left_out = _open_runs(Path(folder))
    path = write_report(runs, Path(output or Path(folder, "report.html")), with_text=with_text)
    notices = [choose_export_notice(with_text)] if withholds_text(runs, path) else []
    warnings = left_out.list_warnings() + log_warnings(notices)
    return {"report": str(path), "warnings": warnings, "left_out": left_out.to_json()}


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
    from psybci.analysis.bids import export_bids, list_free_writing_notices

    runs, left_out = _open_runs(Path(folder))
    if isinstance(authors, str):
        authors = [authors]
    files = export_bids(runs, Path(bids), progress, authors, with_text)
    warnings = left_out.list_warnings() + log_warnings(list_free_writing_notices(runs, with_text))
    written = {"bids": str(bids), "files": list(map(str, files))}
    return written | {"warnings": warnings, "left_out": left_out.to_json()}


def _open_runs(*folders: Path) -> tuple[list[Run], LeftOut]:
    """Open the runs that may be shown, and tell what is left out."""
    dataset = Dataset(*folders, runs_only=True)
    runs = dataset.open_runs()
    # Reports and exports hold the excluded runs too, with their reasons.
    left_out = dataset.left_out.without("excluded")
    log_warnings(left_out.list_warnings())
    return runs, left_out
