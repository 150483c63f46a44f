"""Conduct a run, a session, a design's visit, the demo or a day of talking.

The public functions tell and ask nothing. The commands call the same code with a `Dialogue`.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from psybci.api.common import Dialogue, Output, Result
from psybci.core.options import (
    PathName,
    RunOptions,
)
from psybci.core.progress import Progress, silent
from psybci.errors import PsybciError

if TYPE_CHECKING:
    from psybci.sessions.plan import Plan
    from psybci.sessions.session import Session


def session(
    protocol: PathName, *, progress: Progress = silent, resume: bool = False, **options: Any
) -> Result:
    """Conduct one protocol's session: check, calibrate, train, run online, score and report.

    Nothing is printed or asked.

    Parameters
    ----------
    protocol : str or path
        A built-in protocol's name, or a TOML file.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    resume : bool, default False
        Go on with this participant's last session, if it was interrupted.
    **options : dict
        The run options, such as `subject`, `source` and `settings`.

    Returns
    -------
    dict
        The `calibration` and `online` run folders, the `model`, `diagnostics`, `score` and
        `report`.

    Examples
    --------
    >>> api.session("p300-rowcol", subject="01", display="none", text="HELLO")
    """
    return conduct_session(protocol, RunOptions.of(options), resume, Dialogue(progress))


def conduct_session(
    protocol: PathName, options: RunOptions, resume: bool, dialogue: Dialogue
) -> Result:
    from psybci.sessions.plan import make_plan

    plan = confirm_flicker(make_plan(protocol, options), dialogue)
    conducted = _make_session(dialogue, plan.source.is_simulator)
    conducted.conduct(plan, resume)
    return conducted.to_json()


def run(protocol: PathName, *, progress: Progress = silent, **options: Any) -> Result:
    """Perform one calibration run, or with a `model` one online run.

    Parameters
    ----------
    protocol : str or path
        A built-in protocol's name, or a TOML file.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    **options : dict
        The run options, such as `subject`, `source` and `settings`.

    Returns
    -------
    dict
        The `run` folder, whether it is `complete`, its `score` and its `warnings`.

    Examples
    --------
    >>> api.run("p300-rowcol", subject="01", source="lsl", model="model.json")
    """
    result: Result = conduct_run(protocol, RunOptions.of(options), Dialogue(progress)).value
    return result


def conduct_run(protocol: PathName, options: RunOptions, dialogue: Dialogue) -> Output:
    from psybci.analysis.scoring import score_runs
    from psybci.analysis.summaries import summarise_score
    from psybci.sessions.plan import make_plan
    from psybci.sessions.questions import Operator, go_on
    from psybci.sessions.running import perform_run

    plan = confirm_flicker(make_plan(protocol, options, single_run=True), dialogue)
    done = perform_run(plan, dialogue.progress, operator=Operator(dialogue.ask or go_on))
    score = score_runs([done])
    result = {
        "run": str(done.folder),
        "complete": done.complete,
        "score": score.to_json(),
        "warnings": done.manifest.warnings,
    }
    return Output(result, f"{summarise_score(score, done.manifest.stand_in)}\n\nRun: {done.folder}")


def visit(design: PathName, *, subject: str, progress: Progress = silent, **options: Any) -> Result:
    """Conduct a participant's next visit of a design, or what is left of it.

    Parameters
    ----------
    design : str or path
        A design's TOML file, or an example's name.
    subject : str
        The participant's id.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    **options : dict
        The run options, except `model`, `no_calibration` and `earlier`.

    Returns
    -------
    dict
        The visit's number, its run folders, answers and `report`.

    Examples
    --------
    >>> api.visit("pilot.toml", subject="01", source="lsl")
    """
    decided_by_the_design = ("model", "no_calibration", "earlier")
    given = RunOptions.of(options | {"subject": subject}, without=decided_by_the_design)
    return conduct_visit(design, given, Dialogue(progress))


def conduct_visit(design: PathName, options: RunOptions, dialogue: Dialogue) -> Result:
    from psybci.studies.design import load_design
    from psybci.studies.visit import Visit

    conducted = Visit(load_design(design), options)
    conducted.confirm_flicker(lambda plan: confirm_flicker(plan, dialogue))
    conducted.conduct(_make_session(dialogue, conducted.log.simulated))
    return conducted.to_json()


def rehearse_study(design: PathName, options: RunOptions, progress: Progress) -> Output:
    """Simulate every visit of a design that is still to be done."""
    from psybci.studies.design import load_design
    from psybci.studies.visit import rehearse

    done = rehearse(load_design(design), options, progress)
    folder = Path(done[0]["log"]).parents[1] if done else options.out
    return Output({"visits": done}, f"{len(done)} simulated visits are in {folder}")


def conduct_demo(protocol: str, out: Path, dialogue: Dialogue) -> Result:
    from psybci.sessions.session import Session, run_demo

    conducted = Session(dialogue.progress, dialogue.tell)
    run_demo(protocol, out, conducted)
    return conducted.to_json()


def conduct_talking(protocol: str, options: RunOptions, dialogue: Dialogue) -> tuple[Result, bool]:
    """Conduct a day of talking. Return its result, and whether it failed before anyone talked."""
    from psybci.paradigms.typing.talking.day import TalkingDay
    from psybci.paradigms.typing.talking.talker import recall_talker

    talker = recall_talker(protocol, options)
    day = TalkingDay(talker, options, dialogue.progress, dialogue.tell, dialogue.ask)
    plan = day.plan()
    if not day.talker.flicker_confirmed:
        plan = confirm_flicker(plan, dialogue)
    day.conduct(plan)
    return day.to_json(), day.grade == "failed" and not day.online


def confirm_flicker(plan: "Plan", dialogue: Dialogue) -> "Plan":
    """Show the photosensitivity warning, and return the plan with the operator's answer.

    If nobody can answer, the plan stays unconfirmed, and so will not run.
    """
    from psybci.sessions.plan import FLICKER_WARNING

    if plan.flicker_confirmation:
        dialogue.tell(FLICKER_WARNING)
    if not plan.needs_confirmation or dialogue.confirm is None:
        return plan
    dialogue.tell(FLICKER_WARNING)
    if not dialogue.confirm("Has the participant been screened, and agreed to this?"):
        raise PsybciError("The flicker warning was not confirmed, so nothing was shown.")
    return plan.confirmed("answered at the prompt")


def _make_session(dialogue: Dialogue, simulated: bool) -> "Session":
    from psybci.sessions.questions import Operator, go_on
    from psybci.sessions.session import Session

    ask = dialogue.ask or go_on
    # A rehearsal runs through, unless something is mixed up.
    between_runs = go_on if simulated else ask
    return Session(dialogue.progress, dialogue.tell, between_runs, operator=Operator(ask))
