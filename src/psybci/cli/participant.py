"""`psybci participant`: show and change a participant's record."""

from typing import Annotated

from typer import Argument, Option

from psybci.cli import options
from psybci.cli.terminal import terminal


def participant(
    subject: Annotated[str, Argument(metavar="ID", help="A pseudonym, never a name.")],
    out: options.Out = options.OUT,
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
        from psybci.core.wording import aligned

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
        term.result(
            record,
            "\n".join(
                aligned(
                    {key.capitalize(): str(value or "not known") for key, value in record.items()}
                )
            ),
        )
