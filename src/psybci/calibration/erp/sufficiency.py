"""Whether more calibration data would still help."""

from collections.abc import Sequence

import numpy as np

from psybci.calibration.trials import auc
from psybci.decoding.artefacts import ArtefactGuard, usable
from psybci.decoding.erp import ToeplitzLda
from psybci.recording import Floats

MIN_SELECTIONS = 6
N_FOLDS = 3
MIN_AUC = 0.65
MAX_GAIN = 0.01
# Every fit must be over before the next selection is.
RATE_HZ = 20.0


def has_levelled(selections: Sequence[tuple[Floats, np.ndarray]]) -> bool:
    """Whether the last third of the data raised the held-out AUC of a working model by too little.

    Each selection is its epochs, and which of them should evoke a response.
    """
    if len(selections) < MIN_SELECTIONS:
        return False
    epochs, evoked = (np.concatenate(part) for part in zip(*selections, strict=True))
    fold = np.repeat(np.arange(len(selections)) % N_FOLDS, [len(y) for _, y in selections])
    rows = usable(epochs)
    epochs, evoked, fold = np.nan_to_num(epochs[rows]), evoked[rows], fold[rows]
    if np.bincount(fold[evoked], minlength=N_FOLDS).min() < 10:
        return False
    epochs = ArtefactGuard().fit_transform(epochs)
    scores = np.zeros((2, len(evoked)))
    for test in (fold == number for number in range(N_FOLDS)):
        known = np.flatnonzero(~test)
        for held_out, part in zip(scores, (known[: 2 * len(known) // 3], known), strict=True):
            held_out[test] = ToeplitzLda().fit(epochs[part], evoked[part]).judge(epochs[test])
    fewer, every = (auc(evoked, held_out) or 0.0 for held_out in scores)
    return every > MIN_AUC and every - fewer < MAX_GAIN
