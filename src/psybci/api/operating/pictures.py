"""The console's figures: a verdict's charts, and a thumbnail of the participant's screen."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import islice
from typing import Any

from psybci.analysis.score import Score
from psybci.analysis.summaries import list_calibration_rows
from psybci.analysis.task import read_task
from psybci.api.operating.views import Verdict
from psybci.calibration.model import Grade, Model
from psybci.calibration.registry import find_family
from psybci.core.charts import style
from psybci.framework.scene import (
    BACKGROUND,
    MUTED,
    Box,
    Color,
    Palette,
    Scene,
    Text,
    apply_palette,
)
from psybci.storage.run import Run

N_CHARTS = 2


def describe_verdict(runs: Sequence[Run], result: Model | Score) -> Verdict:
    grade: Grade
    with style():
        if isinstance(result, Score):
            text = result.verdict()
            # A low score is a result, and no reason to repeat a run, so it gets no warning colour.
            grade = "works" if result.beats_chance else "untested"
            rows = result.summary_rows()
            found = result.to_json() | ({} if result.can_time_out else {"n_timeouts": None})
            charts = islice(read_task(runs[0]).charts(runs, result), 1)
        else:
            text, grade = result.diagnostics.verdict(), result.diagnostics.grade
            rows, found = list_calibration_rows(result), result.diagnostics.to_json()
            charts = islice(
                find_family(result).charts(result, [run.recording() for run in runs]), N_CHARTS
            )
        return Verdict(
            title="Online score" if isinstance(result, Score) else "Calibration",
            text=text,
            grade=grade,
            figures=list(_list_figures(found)),
            rows=list(rows.items()),
            charts=[asdict(each) for each in charts],
        )


def _list_figures(found: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    shown = {
        "auc": ("AUC", ".2f"),
        "accuracy": ("right", ".0%"),
        "n_timeouts": ("timed out", "d"),
        "itr_bits_per_min": ("bit/min", ".1f"),
        "correct_chars_per_min": ("correct characters a minute", ".1f"),
        "chance": ("by chance", ".0%"),
        "n_selections": ("selection" if found.get("n_selections") == 1 else "selections", "d"),
        "n_trials": ("trials", "d"),
        "n_artefacts": ("with artefacts", "d"),
    }
    for key, (name, form) in shown.items():
        # With rare targets, the share of single trials that are right would mislead.
        misleads = key == "accuracy" and "n_targets" in found and "chance" not in found
        if found.get(key) is not None and not misleads:
            yield format(found[key], form), name


def sketch(scene: Scene, palette: Palette) -> dict[str, Any]:
    """Describe a scene without its flicker and flashes, so that the operator's screen is still."""

    def to_css(color: Color) -> str:
        return "#" + "".join(f"{round(255 * part):02x}" for part in apply_palette(color, palette))

    items = []
    for item in scene.items:
        shown: dict[str, Any] = {"x": item.x, "y": item.y, "color": to_css(item.color)}
        if isinstance(item, Text):
            shown.update(text=item.text, size=item.size, width=item.max_width)
        elif isinstance(item, Box):
            shown.update(width=item.width, height=item.height)
        else:
            shown.update(width=item.size, height=item.size, color=to_css(MUTED))
        items.append(shown)
    return {"background": to_css(BACKGROUND), "items": items}
