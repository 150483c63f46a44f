"""The photosensitivity warning, and the operator's answer to it."""

from typing import TYPE_CHECKING

from psybci.cli.terminal import Terminal
from psybci.errors import PsybciError

if TYPE_CHECKING:
    from psybci.sessions.plan import Plan


def confirm_flicker(plan: "Plan", accepted: bool, term: Terminal) -> "Plan":
    """With neither the flag nor a terminal, the plan stays unconfirmed, and so will not run."""
    from psybci.sessions.plan import FLICKER_WARNING

    if not plan.needs_confirmation or not (accepted or term.interactive):
        return plan
    term.tell(FLICKER_WARNING)
    if accepted:
        return plan.confirmed("--accept-flicker")
    if not term.confirm("Has the participant been screened, and agreed to this?", default=False):
        raise PsybciError("The flicker warning was not confirmed, so nothing was shown.")
    return plan.confirmed("answered at the prompt")
