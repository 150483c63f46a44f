"""Results in words, for the terminal and the session's report."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from psybci.analysis.score import Score
from psybci.calibration.model import describe_range
from psybci.core.wording import align_rows
from psybci.decoding.statistics import describe_p

if TYPE_CHECKING:
    from psybci.calibration.model import Diagnostics, Model


_BANNERS = {
    "simulated": "SIMULATED participant: these figures say nothing about people.",
    "resampled": "RESAMPLED participant: these figures are a forecast, and no result.",
}
# A model or an exported recording tells only that its EEG is not a person's own.
_EITHER = "SIMULATED or RESAMPLED participant: these figures are no result of a person."


def list_calibration_rows(model: "Model") -> dict[str, str]:
    found = model.diagnostics
    rows = found.rows() if found.held_out else {"Accuracy": "not known: any figure would be biased"}
    if found.n_people:
        rows = _list_lab_rows(found, rows)
    elif found.p_value is not None:
        over = f", over {found.n_independent} independent trials or blocks"
        rows["Against chance"] = describe_p(found.p_value) + (over if found.n_independent else "")
    return rows | {
        "Decoder": f"{model.decoder} at {model.sfreq:g} Hz",
        "Channels": f"{len(model.ch_names)} used; left out: {describe_faults(found.bad_channels)}",
        "Artefacts": f"{found.n_artefacts} trials with blinks or movement",
        "Unusable": f"{found.n_unusable} trials with gaps or no signal",
    }


def _list_lab_rows(found: "Diagnostics", pooled: Mapping[str, str]) -> dict[str, str]:
    """Return a lab model's rows: the range over its people, and then their trials together."""
    rows = {}
    if spread := describe_range(found.by_person):
        rows["People left out"] = f"{len(found.by_person)}, who got {spread}"
    if found.p_value is not None:
        # The test shuffles trials, so it holds for these people, and not for people at large.
        rows["Against chance"] = (
            f"{describe_p(found.p_value)}. That is of these {found.n_people} people together,\n"
            "and does not show that it works for anyone else"
        )
    return {**rows, "All together": "the figures below pool everyone's trials", **pooled}


def summarise_calibration(model: "Model", stand_in: str = "") -> str:
    found = model.diagnostics
    lines = [*make_banner(found.simulated, stand_in), found.verdict(), ""]
    lines += [*align_rows(list_calibration_rows(model)), "", *model.table()]
    return "\n".join(lines).rstrip()


def summarise_score(score: Score, stand_in: str = "") -> str:
    lines = make_banner(score.simulated, stand_in)
    if not score.complete:
        lines.append("Incomplete: the run was stopped early. Finished selections are scored.")
    return "\n".join([*lines, *align_rows(score.summary_rows())])


def describe_faults(channels: Mapping[str, str]) -> str:
    return ", ".join(f"{name} ({fault})" for name, fault in channels.items()) or "none"


def make_banner(simulated: bool, stand_in: str = "") -> list[str]:
    """Return the line that marks a stand-in, who is `simulated` or `resampled` if that is known."""
    return [_BANNERS.get(stand_in, _EITHER)] if simulated else []
