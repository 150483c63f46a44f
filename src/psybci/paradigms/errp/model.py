"""A model that tells whether feedback, or an answer, was seen as an error."""

from psybci.paradigms.errp import undo_rule
from psybci.paradigms.p300.model import ErpDiagnostics, ErpModel


class ErrpDiagnostics(ErpDiagnostics):
    def table(self) -> list[str]:
        # What undo gains rests on one person's scores, which a lab model does not have.
        return (
            undo_rule.tabulate_gains(self.quantiles)
            if self.above_chance and not self.n_people
            else []
        )


class ErrpModel(ErpModel):
    diagnostics: ErrpDiagnostics

    @property
    def follows_key_presses(self) -> bool:
        """Whether it was trained on one's own errors, whose wave is earlier than feedback's."""
        return any(origin.stimulus.get("epochs.lock") == "response" for origin in self.origins)

    def table(self) -> list[str]:
        return [] if self.follows_key_presses and not self.diagnostics.n_people else super().table()
