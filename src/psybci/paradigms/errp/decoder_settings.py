"""The `decoder` section for error potentials, and the classes that mean them."""

from collections.abc import Sequence

from psybci.core.events import CORRECT, ERROR, Marker
from psybci.paradigms.p300.decoder_settings import ErpSettings


class ErrpSettings(ErpSettings):
    variant_of = "erp"
    usual_classes = (ERROR, CORRECT)

    @classmethod
    def is_meant_by(cls, asked: Sequence[str], present: Sequence[str]) -> bool:
        if asked:
            return asked[0] == ERROR or _folded(asked) == {ERROR, CORRECT}
        names = _folded(present)
        return names >= {ERROR, CORRECT} and not names >= set(ErpSettings.usual_classes)

    @classmethod
    def occurs_in(cls, markers: Sequence[Marker], asked: Sequence[str]) -> bool:
        labels = (marker.data.get("trial_type") for marker in markers if marker.name == "feedback")
        return _folded(asked) == {ERROR, CORRECT} and any(labels)


def _folded(names: Sequence[str]) -> set[str]:
    return {name.casefold() for name in names}
