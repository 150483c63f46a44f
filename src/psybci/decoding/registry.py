"""The decoders that `--decoder` and model files can name."""

from typing import Any

from psybci.decoding.xdawn import XdawnLda
from psybci.errors import PsybciError, choices

DECODERS: dict[str, Any] = {"xdawn-lda": XdawnLda}


def make_decoder(name: str) -> Any:
    """A fresh scikit-learn estimator."""
    if name not in DECODERS:
        raise PsybciError(f"There is no decoder {name!r}. {choices(name, DECODERS)}")
    return DECODERS[name]()
