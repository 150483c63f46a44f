"""Conduct a run, a session or a design's visit."""

from typing import TYPE_CHECKING, Any

from psybci.core.keywords import with_keywords
from psybci.core.progress import Progress, silent
from psybci.sessions.options import (
    PathName,
    RunOptions,
)
from psybci.storage.run import Run

if TYPE_CHECKING:
    from psybci.analysis.score import Score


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
