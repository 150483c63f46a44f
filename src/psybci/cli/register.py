"""The commands that change or show a study's register."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.terminal import terminal
from psybci.core.options import OUT
from psybci.errors import PsybciError

Id = Annotated[str, Argument(metavar="ID", help="The participant's id.")]
Reason = Annotated[
    str, Option(metavar="TEXT", help="The reason, which is kept in the study's register.")
]


def participant(
    subject: Annotated[str, Argument(metavar="ID", help="A pseudonym, never a name.")],
    out: options.Out = OUT,
    age: Annotated[int | None, Option(metavar="YEARS", help="The participant's age.")] = None,
    sex: Annotated[
        str | None,
        Option(metavar="female|male|other", help="The participant's sex, as they give it."),
    ] = None,
    handedness: Annotated[
        str | None, Option(metavar="right|left|ambidextrous", help="The preferred hand.")
    ] = None,
    consent: Annotated[
        str | None, Option(metavar="given|withdrawn", help="Informed consent.")
    ] = None,
    screening: Annotated[
        str | None,
        Option(metavar="passed|failed", help="The result of photosensitivity screening."),
    ] = None,
    reason: Annotated[str, Option(metavar="TEXT", help="Why the record changes.")] = "",
    note: Annotated[str, Option(metavar="TEXT", help="A note to keep with the person.")] = "",
    as_json: options.Json = False,
) -> None:
    """Show or change a participant's record."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_participant

        record = api.participant(
            subject,
            out=out,
            age=age,
            sex=sex,
            handedness=handedness,
            consent=consent,
            screening=screening,
            reason=reason,
            note=note,
        )
        term.result(*describe_participant(record))


def exclude(
    run: Annotated[Path, Argument(help="A run folder.")],
    reason: Annotated[str, Option(metavar="TEXT", help="The reason, which reports show.")],
    restore: Annotated[bool, Option("--restore", help="Count the run again.")] = False,
    as_json: options.Json = False,
) -> None:
    """Leave a run out of studies and reports. Nothing is deleted."""
    with terminal(as_json) as term:
        from psybci import api

        result = api.exclude(run, reason, restore=restore)
        term.result(result, f"{run} {'counts again' if restore else 'is excluded'}.")


def repeat(
    run: Annotated[Path, Argument(help="A run folder of a design's visit.")],
    reason: Reason,
    visit: Annotated[bool, Option("--visit", help="Repeat the run's whole visit.")] = False,
    as_json: options.Json = False,
) -> None:
    """Exclude a run or its visit, and have the next `psybci visit` do it again."""
    with terminal(as_json) as term:
        from psybci import api

        done = api.repeat(run, reason, visit=visit)
        term.result(
            done,
            f"Visit {done['visit']} of participant {done['subject']} is open again. "
            f"`psybci visit` repeats {'all of it' if visit else 'the run'}.",
        )


def replace(
    design: options.Design,
    subject: Id,
    by: Annotated[str, Option(metavar="ID", help="The new participant's id.")],
    reason: Reason,
    out: options.Out = OUT,
    as_json: options.Json = False,
) -> None:
    """Give a drop-out's group and orders to a new participant."""
    with terminal(as_json) as term:
        from psybci import api

        done = api.replace(design, subject, by, reason, out=out)
        term.result(done, f"Participant {done['subject']} has the place of {done['replaces']}.")


def unblind(
    design: options.Design,
    reason: Reason,
    subject: Annotated[str | None, Option(metavar="ID", help="Unblind this participant.")] = None,
    everyone: Annotated[bool, Option("--all", help="Unblind everyone.")] = False,
    out: options.Out = OUT,
    as_json: options.Json = False,
) -> None:
    """End the blinding of one participant or of all. This is recorded, and is final."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_unblinding

        if everyone == (subject is not None):
            raise PsybciError("Give either --subject ID or --all.")
        result = api.unblind(design, reason, subject=subject, out=out)
        term.result(*describe_unblinding(result))


def erase(
    subject: Id,
    reason: Reason = "",
    confirm: Annotated[
        str, Option(metavar="ID", help="The id again. Without it, nothing is deleted.")
    ] = "",
    out: options.Out = OUT,
    as_json: options.Json = False,
) -> None:
    """Delete a withdrawn participant's data for good, and name any copies."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_erasure

        result = api.erase(subject, out=out, reason=reason, confirm=confirm)
        term.result(*describe_erasure(result))


def history(out: options.Out = OUT, as_json: options.Json = False) -> None:
    """List what a study's register holds: what was done, when and why."""
    with terminal(as_json) as term:
        from psybci import api
        from psybci.api.summaries import describe_history

        term.result(*describe_history(api.history(out)))
