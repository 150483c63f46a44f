"""Finding the same EEG among many recordings, without comparing each with every other."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from psybci.data.provenance import Provenance
from psybci.data.recording import SKETCH_SHORTEST, SKETCH_UV, is_same_eeg


def find_repeats(origins: Sequence[Provenance]) -> dict[int, int]:
    """Return the index of each origin that repeats an earlier one, with that one's index.

    The origins come from `Recording.identified`.
    """
    candidates = _pair_by_sketch(origins)
    first_with: dict[str, int] = {}
    repeats: dict[int, int] = {}
    for index, origin in enumerate(origins):
        for identity in filter(None, (origin.run, origin.fingerprint)):
            candidates[index].add(first_with.setdefault(identity, index))
        for earlier in sorted(candidates[index]):
            if earlier < index and is_same_eeg(origin, origins[earlier]):
                repeats[index] = repeats.get(earlier, earlier)
                break
    return repeats


def _pair_by_sketch(origins: Sequence[Provenance]) -> dict[int, set[int]]:
    """Return for each origin the others with a channel whose sketch begins alike."""
    owners, beginnings = [], []
    for index, origin in enumerate(origins):
        for row in origin.sketch:
            # Flat channels are all alike.
            if len(row) >= SKETCH_SHORTEST and np.std(row) > SKETCH_UV:
                owners.append(index)
                beginnings.append(row[:SKETCH_SHORTEST])
    alike = defaultdict(set)
    if len(origins) > 1 and beginnings:
        from scipy.spatial import KDTree

        for a, b in KDTree(beginnings).query_pairs(SKETCH_UV, p=np.inf):
            alike[owners[b]].add(owners[a])
    return alike
