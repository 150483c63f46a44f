"""A run in words: its methods from what really ran, and how it compares with its paper."""

import functools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from psybci.analysis.privacy import is_public_setting
from psybci.analysis.score import Score
from psybci.analysis.task import read_task
from psybci.calibration.model import Model
from psybci.calibration.registry import find_family
from psybci.core.privacy import is_free
from psybci.core.settings import flatten_sections, format_value, is_of_the_design, parse_table
from psybci.errors import PsybciError
from psybci.framework.appearance import convert_to_degrees
from psybci.framework.protocol import PublishedComparison
from psybci.framework.scene import WIDTH
from psybci.storage.certification import quote_certificate
from psybci.storage.manifest import Manifest
from psybci.storage.protocols import (
    Protocol,
    StoredProtocol,
    list_built_in_protocols,
    load_protocol,
    read_protocol_text,
)
from psybci.storage.register.runs import RunRecord
from psybci.storage.run import Run

GAP = re.compile(r"(\[AUTHOR: [^]]*\])")
_LONGEST = 70
_COMMON_CITATIONS = ("", "Our own")


def describe_methods(
    runs: Sequence[Run], model: Model | None, score: Score | None, light: str = ""
) -> str:
    """Return a visit's paragraph of methods. `light` is what a photodiode showed of the markers."""
    last = runs[-1].manifest
    cited = f" ({last.protocol.citation})" if last.protocol.citation else ""
    stand_in = f" with a {last.stand_in} participant" if last.simulated else ""
    sentences = [
        f"We ran the {last.protocol.name} protocol{cited} in psybci {last.versions['psybci']}"
        f"{stand_in}.",
        RunRecord(runs[-1].folder).person.record.in_words(),
        _describe_display(runs),
        describe_stimuli(runs),
        describe_sizes(last),
        _describe_signal(last),
        *dict.fromkeys(quote_certificate(run.manifest) for run in runs),
        light,
    ]
    if model:
        sentences.append(find_family(model).methods(model))
    if score:
        sentences.append(score.methods())
    return " ".join(filter(None, sentences)).strip()


def _describe_display(runs: Sequence[Run]) -> str:
    last = runs[-1].manifest
    if last.rig.display == "none":
        return "No stimuli were displayed."
    text = f"Stimuli were drawn with PsychoPy {last.versions['psychopy-lib']}"
    text += f" at {last.rig.refresh_hz:.1f} Hz"
    if not last.fit_for_timing:
        text += ", without assured vertical synchronisation"
    late = np.concatenate([run.late for run in runs])
    return f"{text}; {late.sum()} of {len(late)} frames were late."


def _describe_signal(manifest: Manifest) -> str:
    eeg, lag_s, amplifier = manifest.rig.eeg, manifest.rig.lag_s, manifest.protocol.amplifier
    names = f" ({', '.join(eeg.ch_names)})" if len(eeg.ch_names) <= 16 else ""
    text = f"The signal was recorded from {len(eeg.ch_names)} channels{names} at {eeg.sfreq:g} Hz"
    if manifest.maker:
        text += f" ({amplifier.maker or eeg.profile or manifest.maker})"
    if manifest.reference_site:
        text += f", against a reference at {manifest.reference_site}"
    if amplifier.ground_site:
        text += f", with the ground at {amplifier.ground_site}"
    if eeg.reference:
        text += f" and re-referenced to {eeg.describe_reference()}"
    text += ". Markers were stamped at the flip"
    if lag_s:
        return f"{text} and corrected by a lag of {1e3 * lag_s:.1f} ms."
    return f"{text}, with no correction for display or amplifier lag."


def name_stand_in(manifests: Sequence[Manifest]) -> str:
    """Return `simulated` or `resampled` for runs whose EEG is not a participant's, or nothing."""
    kinds = {run.stand_in for run in manifests if run.simulated}
    return " or ".join(sorted(kinds))


def describe_stimuli(runs: Sequence[Run]) -> str:
    """Return what the last of these runs showed, with the durations that they achieved."""
    protocol = _load_whole(runs[-1].manifest)
    if not protocol:
        return ""
    durations = {key: value for run in runs for key, value in run.manifest.durations.items()}
    ms = {key: f"{1e3 * value['achieved_s']:.0f} ms" for key, value in durations.items()}
    task = read_task(runs[-1])
    if is_free(runs[-1].task_data):
        task = task.model_copy(update={"text": None})
    return protocol.methods(task, ms)


def describe_sizes(manifest: Manifest) -> str:
    """Return the viewing distance and the stimuli's visual angles, with a gap if those are lost."""
    protocol = _load_whole(manifest)
    if not protocol:
        return mark_gap("the viewing distance, and the sizes of the stimuli in degrees")
    sizes = {"the display's width": WIDTH, "its height": 1.0} | protocol.stimulus_sizes()
    sizes, screen = {what: size for what, size in sizes.items() if size}, protocol.screen
    if screen.distance_cm and screen.height_cm:
        angles = ", ".join(
            f"{what} {convert_to_degrees(size, screen):.1f}°" for what, size in sizes.items()
        )
        return f"At a viewing distance of {screen.distance_cm:g} cm, the sizes were: {angles}."
    sentences, lacking = [], []
    if lengths := ", ".join(f"{what} {size:.3g}" for what, size in list(sizes.items())[2:]):
        sentences.append(f"In heights of the display, the sizes were: {lengths}.")
    if screen.distance_cm:
        sentences.append(f"The viewing distance was {screen.distance_cm:g} cm.")
    else:
        lacking.append("the viewing distance")
    if screen.height_cm:
        sentences.append(f"The display was {screen.height_cm:g} cm high.")
    else:
        lacking.append("the display's height")
    return " ".join([*sentences, mark_gap(f"{' and '.join(lacking)}, for sizes in degrees")])


def mark_gap(what: str) -> str:
    """Return the mark that stands in a methods text for a fact that no file holds."""
    return f"[AUTHOR: give {what}.]"


def _load_whole(manifest: Manifest) -> Protocol | None:
    try:
        return manifest.protocol.whole(check_files=False)
    except PsybciError:  # its plugin is not loaded
        return None


class Row(NamedTuple):
    name: str
    paper: str
    run: str
    note: str = ""


class Replication(NamedTuple):
    """A run's results and settings beside its paper's.

    `copied_from` names the built-in protocol, if the run's is a copy of it under another name.
    """

    results: list[Row]
    parameters: list[Row]
    second_hand: bool
    copied_from: str


def compare_with_paper(
    manifests: Sequence[Manifest],
    figures: Mapping[str, Any],
    decoder: Mapping[str, Any],
    withhold: bool = False,
) -> Replication:
    """Set a visit's results and settings beside those of its protocol's paper.

    `figures` has the `online` score and the `calibration`'s. `decoder` is the model's own.
    """
    ran, built_in = manifests[-1].protocol, find_built_in(manifests[-1].protocol)
    source = ran
    # A run of psybci 0.1 did not say which values are the paper's.
    if built_in and built_in.citation == ran.citation and not (ran.paper or ran.compare):
        source = built_in
    values = flatten_sections(ran.model_dump(mode="json")) | {
        f"decoder.{k}": v for k, v in decoder.items()
    }
    results = [_compare_result(name, source, values, figures) for name in source.published]
    durations = {key: value for manifest in manifests for key, value in manifest.durations.items()}
    usual = flatten_sections(built_in.model_dump(mode="json")) if built_in else {}
    # A lab's own file may be gone or edited, so only what was set beside it is known.
    overrides = () if built_in else manifests[-1].overrides
    typed = [override.partition("=")[0].strip().lower() for override in overrides]
    overridden = {key for key in values if any(f".{key}".endswith(f".{each}") for each in typed)}
    if withhold:
        values = {key: value for key, value in values.items() if is_public_setting(key, value)}
    parameters = _compare_parameters(source, values, usual, durations, overridden)
    starred = any(row.paper.endswith(" *") for row in (*results, *parameters))
    copied_from = built_in.name if built_in and built_in.name != ran.name else ""
    return Replication(results, parameters, starred, copied_from)


def find_built_in(ran: StoredProtocol) -> StoredProtocol | None:
    """Find the built-in protocol that a run's protocol is, or was copied from.

    A copy may have any name. It is known by its paradigm, together with the summary or the
    citation that it has kept word for word. None if no built-in protocol has those.
    """
    found = []
    for name, (paradigm, summary, citation) in _describe_built_ins().items():
        # Anyone might write "Our own", so that counts only under the built-in name.
        cited = citation == ran.citation and (citation not in _COMMON_CITATIONS or name == ran.name)
        if paradigm == ran.paradigm and (cited or summary == ran.summary):
            found.append(StoredProtocol(**load_protocol(name).model_dump(mode="json")))
    values = flatten_sections(ran.model_dump(mode="json"))

    def measure_distance(own: StoredProtocol) -> tuple[bool, bool, int]:
        usual = flatten_sections(own.model_dump(mode="json"))
        n_changed = sum(usual.get(key) != value for key, value in values.items())
        return own.summary != ran.summary, own.name != ran.name, n_changed

    # One paper may be the source of several protocols.
    return min(found, key=measure_distance, default=None)


@functools.cache
def _describe_built_ins() -> dict[str, tuple[str, str, str]]:
    """Return each built-in protocol's paradigm, summary and citation, without importing it."""
    tables = {
        name: parse_table(read_protocol_text(name), name) for name in list_built_in_protocols()
    }
    return {
        name: (table["paradigm"], table.get("summary", ""), table.get("citation", ""))
        for name, table in tables.items()
    }


def _compare_parameters(
    source: StoredProtocol,
    values: Mapping[str, Any],
    usual: Mapping[str, Any],
    durations: Mapping[str, Mapping[str, float]],
    overridden: Collection[str],
) -> list[Row]:
    """Return what the paper gives, every value that was changed, and the stated deviations."""
    rows = []
    for key, value in values.items():
        is_wording = key.endswith(("instructions", "prompts"))
        if is_wording or not is_of_the_design(key, "simulator", "words"):
            continue
        shown, paper, notes = _shorten(value), "not known", []
        if key in source.paper:
            paper = _shorten(source.paper[key]) + _mark_second_hand(
                source, "paper", key, key.partition(".")[0]
            )
            if not _agrees(value, source.paper[key]):
                notes.append("differs" if usual.get(key) == value else "changed")
        elif usual.get(key, value) != value:
            notes.append(f"changed from psybci's {_shorten(usual[key])}")
        timed = durations.get(key)
        if timed and abs(timed["achieved_s"] - timed["asked_s"]) > 5e-4:
            shown = f"{timed['achieved_s']:.4f}"
            notes.append(f"rounded to {timed['frames']} frames")
        elif not notes and key in overridden and key not in usual:
            notes.append("changed from the protocol's file")
        if key in source.paper or notes:
            rows.append(Row(key, paper, shown, "; ".join(notes)))
    return rows + [
        Row(name.replace("_", " "), "", "", text) for name, text in source.deviations.items()
    ]


def _agrees(value: Any, given: Any) -> bool:
    """Tell whether a value is the paper's, which may be "2-6" or "linear or quadratic"."""
    if not isinstance(given, str):
        return format_value(value) == format_value(given)
    ends = re.fullmatch(r"(\d+\.?\d*)-(\d+\.?\d*)", given)
    if ends and isinstance(value, int | float):
        return float(ends[1]) <= value <= float(ends[2])
    return format_value(value) in (given, *given.split(" or "))


def _compare_result(
    name: str, source: StoredProtocol, values: Mapping[str, Any], figures: Mapping[str, Any]
) -> Row:
    published, how = source.published[name], source.compare.get(name, PublishedComparison())
    share = isinstance(published, float) and how.shown.startswith("percent")
    theirs = f"{100 * float(published):g}%" if share else format_value(published)
    unmet = [
        f"{key} = {format_value(v)}"
        for key, v in how.needs.items()
        if not _agrees(values.get(key), v)
    ]
    found = [_find_figure(figures, path.split(".")) for path in how.measure.split(" and ")]
    if unmet:
        ours = f"not run: it needs {', '.join(unmet)}"
    elif not how.measure:
        ours = "not compared"
    elif None in found:
        ours = "not measured"
    else:
        ours = " and ".join(_format_figure(value or 0, how.shown) for value in found)
    return Row(
        name.replace("_", " "), theirs + _mark_second_hand(source, "published"), ours, how.note
    )


def _find_figure(value: Any, path: Sequence[str]) -> float | None:
    """Return the number at a path into the figures.

    In a list, a step is an index, or for pairs such as (seconds, accuracy) the first of one.
    """
    for step in path:
        if isinstance(value, list):
            pairs = (v if isinstance(v, list) else (n, v) for n, v in enumerate(value))
            value = {f"{pair[0]:g}": pair[-1] for pair in pairs}
        value = value.get(step) if isinstance(value, dict) else None
    return value if isinstance(value, int | float) else None


def _format_figure(value: float, how: str) -> str:
    if how.startswith("percent"):
        return f"{1 - value if how == 'percent-wrong' else value:.1%}"
    if how == "seconds-each":
        return f"{60 / value if value else math.inf:.1f}"
    return f"{value / 60 if how == 'per-second' else value:.2f}"


def _mark_second_hand(source: StoredProtocol, *names: str) -> str:
    return "" if set(names).isdisjoint(source.second_hand) else " *"


def _shorten(value: Any) -> str:
    text = format_value(value)
    return text if len(text) < _LONGEST else f"{text[: _LONGEST - 4]}…"
