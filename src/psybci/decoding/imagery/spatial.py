"""Spatial filters worked out from channel names."""

import functools
from collections.abc import Sequence

import numpy as np

from psybci.core.recording import Floats
from psybci.errors import PsybciError

# Steps on the 10-10 grid, as (rows, columns), to the channels that are subtracted.
_NEIGHBOURS = {
    "small-laplacian": ((-1, 0), (1, 0), (0, -1), (0, 1)),
    "large-laplacian": ((-2, 0), (2, 0), (0, -2), (0, 2)),
}
KINDS = ("none", "car", "bipolar", *_NEIGHBOURS)

_GRID = [
    row.split()
    for row in (
        "- - - Fp1 Fpz Fp2 - - -",
        "AF7 AF5 AF3 AF1 AFz AF2 AF4 AF6 AF8",
        "F7 F5 F3 F1 Fz F2 F4 F6 F8",
        "FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8",
        "T7 C5 C3 C1 Cz C2 C4 C6 T8",
        "TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8",
        "P7 P5 P3 P1 Pz P2 P4 P6 P8",
        "PO7 PO5 PO3 PO1 POz PO2 PO4 PO6 PO8",
        "- - - O1 Oz O2 - - -",
    )
]
_AT = {(r, c): name for r, row in enumerate(_GRID) for c, name in enumerate(row) if name != "-"}
_PLACE = {name.casefold(): place for place, name in _AT.items()}
_SYNONYMS = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "m1": "a1", "m2": "a2"}


def make_spatial_filter(
    kind: str, ch_names: Sequence[str], sites: Sequence[str] = ()
) -> tuple[tuple[str, ...], Floats]:
    """Return the sites' names, and the (n_sites, n_channels) matrix that gives their signals.

    With no `sites`, every channel that has the neighbours for `kind`. A site may name its own
    reference: `FC3-CP3`, or `Cz-A1/A2` for the mean of two.
    """
    return _build_filter(kind, tuple(ch_names), tuple(sites))


@functools.lru_cache(maxsize=64)
def _build_filter(
    kind: str, ch_names: tuple[str, ...], sites: tuple[str, ...]
) -> tuple[tuple[str, ...], Floats]:
    if kind not in KINDS:
        raise PsybciError(f"There is no spatial filter {kind!r}. Choose from: {', '.join(KINDS)}.")
    index = {_fold_name(name): i for i, name in enumerate(ch_names)}
    rows, faults = {}, []
    for site in sites or ch_names:
        plus, minus = _find_terms(kind, site, ch_names, _fold_name(site) in index)
        if missing := [name for name in (plus, *minus) if _fold_name(name) not in index]:
            faults.append(f"{site} needs {', '.join(dict.fromkeys(missing))}")
            continue
        rows[site] = np.zeros(len(ch_names))
        rows[site][index[_fold_name(plus)]] = 1
        for name in minus:
            rows[site][index[_fold_name(name)]] -= 1 / len(minus)
    if (sites and faults) or not rows:
        raise PsybciError(
            f"The spatial filter {kind} lacks channels: {'; '.join(faults[:3])}. The usable "
            f"channels are {', '.join(ch_names)}. Add or fix those electrodes, or change "
            "decoder.spatial or decoder.sites."
        )
    return tuple(rows), np.array(list(rows.values()))


def _fold_name(name: str) -> str:
    folded = name.strip().casefold()
    return _SYNONYMS.get(folded, folded)


def _find_terms(
    kind: str, site: str, ch_names: Sequence[str], recorded: bool
) -> tuple[str, list[str]]:
    """Return the channel that counts, and those whose mean is taken from it."""
    if "-" in site and not recorded:
        plus, _, minus = site.partition("-")
        return plus, minus.split("/")
    if kind == "none" or (kind == "bipolar" and "-" in site):
        return site, []
    if kind == "car":
        return site, list(ch_names) if len(ch_names) > 1 else []

    def beside(rows: int, columns: int) -> str:
        row, column = _PLACE.get(_fold_name(site), (-9, -9))
        return _AT.get((row + rows, column + columns), "neighbours on the 10-10 grid")

    if kind == "bipolar":
        return beside(-1, 0), [beside(1, 0)]
    return site, [beside(*step) for step in _NEIGHBOURS[kind]]
