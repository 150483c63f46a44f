"""A model that tells whether feedback, or an answer, was seen as an error."""

from psybci.paradigms.errp import undo_rule as undo
from psybci.paradigms.p300.model import ErpDiagnostics, ErpModel


class ErrpDiagnostics(ErpDiagnostics):
    """The cross-validation results of a model of error potentials."""

    def table(self) -> list[str]:
        # What undo gains rests on one person's scores, which a lab model does not have.
        return undo.table(self.quantiles) if self.above_chance and not self.n_people else []


class ErrpModel(ErpModel):
    """A model of error potentials."""

    diagnostics: ErrpDiagnostics

    @property
    def follows_key_presses(self) -> bool:
        """One's own error evokes an earlier wave than wrong feedback does."""
        return any(origin.stimulus.get("epochs.lock") == "response" for origin in self.origins)

    def table(self) -> list[str]:
        return [] if self.follows_key_presses and not self.diagnostics.n_people else super().table()
