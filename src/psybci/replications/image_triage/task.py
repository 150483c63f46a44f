"""Image triage. A sequence is one selection, and its best image the choice."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from psybci.analysis.chance import Chance
from psybci.analysis.score import Score, Spans
from psybci.analysis.task import Task
from psybci.calibration.trials import auc
from psybci.core.charts import GREY, Chart, chart, panels
from psybci.replications.image_triage.protocol import TriageSpec
from psybci.storage.run import Run
from psybci.storage.tables import Table

N_POINTS = 100


class Ranked(NamedTuple):
    """One image with its score. `target` is None where the images have no labels."""

    image: str
    score: float
    target: bool | None
    selection: int


def rank_images(runs: Sequence[Run]) -> list[Ranked]:
    images = []
    for run in runs:
        shown = {marker.data["selection"] for marker in run.named("feedback")}
        scores = {d.selection: d.evidence for d in run.decisions if d.selection in shown}
        for data in (marker.data for marker in run.named("flash")):
            selection = data["selection"]
            if selection in scores:
                (name,), kind = data["symbols"], data.get("trial_type")
                target = None if kind is None else kind == "target"
                images.append(Ranked(name, scores[selection][name], target, selection))
    return sorted(images, key=lambda image: -image.score)


class TriageScore(Score):
    n_images: int = 0
    n_targets: int = 0
    ranking: list[str] = []
    auc: float | None = None
    found_in_first_tenth: float | None = None
    targets_found: list[float] | None = None
    n_reviewed: int | None = None
    n_marked: int = 0
    n_targets_marked: int = 0
    review_s: float = 0.0

    def headline(self) -> str:
        if self.found_in_first_tenth is None:
            return super().headline()
        return (
            f"{self.found_in_first_tenth:.0%} of the targets are in the first tenth of the ranking"
        )

    def extra_rows(self) -> dict[str, str]:
        found = "{found_in_first_tenth:.0%} in the first tenth of the ranking"
        return {
            **self.row("auc", "AUC", "{auc:.3f}"),
            "Images": f"{self.n_images}, of which {self.n_targets} are known targets",
            **self.row("found_in_first_tenth", "Targets found", found),
            **self.row(
                "n_reviewed",
                "Review",
                "{n_marked} of {n_reviewed} images marked in {review_s:.0f} s, of which "
                "{n_targets_marked} are known targets",
            ),
        }

    def remarks(self) -> dict[str, str]:
        top = f"{', '.join(self.ranking[:20])}. The run's ranking.tsv has every image."
        return {"Top of the ranking": top} if self.ranking else {}


class TriageTask(TriageSpec, Task):
    def score(self, runs: Sequence[Run]) -> TriageScore:
        images = rank_images(runs)
        labelled = [(image.target, image.score) for image in images if image.target is not None]
        found = np.cumsum([target for target, _ in labelled], dtype=int)
        n_targets = int(found[-1]) if labelled else 0
        tops = [marker.data for run in runs for marker in run.named("feedback")]
        pairs = [(top["target"], top["symbol"]) for top in tops if top["target"] or not n_targets]
        # The share of targets in each sequence that has any: what shuffling its scores would earn.
        kinds: dict[tuple[int, int], list[bool]] = defaultdict(list)
        for number, run in enumerate(runs):
            for image in rank_images([run]):
                kinds[number, image.selection].append(bool(image.target))
        odds = [float(np.mean(sequence)) for sequence in kinds.values() if any(sequence)]
        chance = Chance.of_trials(odds, sum(a == b for a, b in pairs)) if odds else None
        n_choices = max(round(1 / chance.level), 2) if chance else 2
        score = TriageScore.of(n_choices, pairs, Spans.of(runs), chance)
        score = score.with_caveat("A sequence is a selection, right if its best image is a target.")
        score = score.changed(
            kappa=None,
            n_images=len(images),
            n_targets=n_targets,
            ranking=[image.image for image in images],
        )
        if judged := _read_judgements(runs):
            marked = [data for _, data in judged if data["marked"]]
            score = score.changed(
                n_reviewed=len(judged),
                n_marked=len(marked),
                n_targets_marked=sum(bool(data["is_target"]) for data in marked),
                review_s=judged[-1][0],
            )
        if not 0 < n_targets < len(labelled):
            return score.changed(auc=None, found_in_first_tenth=None, targets_found=None)
        viewed = np.ceil(np.linspace(0, len(found), N_POINTS + 1)).astype(int)
        curve = np.r_[0, found][viewed] / n_targets
        return score.changed(
            auc=auc(*map(np.array, zip(*labelled, strict=True))),
            found_in_first_tenth=curve[N_POINTS // 10],
            targets_found=curve.tolist(),
        )

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        if isinstance(score, TriageScore) and (found := score.targets_found):
            figure, (ax,) = panels(1)
            ax.plot(np.linspace(0, 100, len(found)), 100 * np.array(found), label="Sorted by EEG")
            ax.plot([0, 100], [0, 100], ":", color=GREY, label="Unsorted")
            ax.set(xlabel="Images viewed, %", ylabel="Targets found, %")
            ax.legend()
            caption = "Going through the ranking from its top."
            yield chart(figure, "Targets found against images viewed", caption)
            if judged := _read_judgements(runs):
                yield _plot_time(judged, score)

    def tables(self, run: Run) -> list[Table]:
        rows = [(rank, *image) for rank, image in enumerate(rank_images([run]), 1)]
        tables = [Table("ranking.tsv", ("rank", *Ranked._fields), rows)] if run.decisions else []
        keys = ("rank", "item", "key", "marked", "is_target")
        judged = [(*map(data.get, keys), seconds) for seconds, data in _read_judgements([run])]
        if judged:
            tables.append(Table("review.tsv", (*keys, "seconds"), judged))
        return tables


def _read_judgements(runs: Sequence[Run]) -> list[tuple[float, Mapping[str, Any]]]:
    """Return each judgement, with the seconds that the review's images had been shown by then."""
    judgements: list[tuple[float, Mapping[str, Any]]] = []
    seconds = 0.0
    for run in runs:
        for shown, chosen in pairwise(run.named("review", "judged")):
            if chosen.name == "judged":
                seconds += chosen.time - shown.time
                judgements.append((seconds, chosen.data))
    return judgements


def _plot_time(judged: Sequence[tuple[float, Mapping[str, Any]]], score: TriageScore) -> Chart:
    triage_s = score.duration_s
    seconds = triage_s + np.array([0, *(total for total, _ in judged)])
    found = np.cumsum([0, *(bool(data["marked"] and data["is_target"]) for _, data in judged)])
    all_s = score.review_s / len(judged) * score.n_images
    figure, (ax,) = panels(1)
    percent = 100 * found / score.n_targets
    ax.step([0, *seconds], [0, *percent], where="post", label="Triage, then the review")
    label = "Every image, unsorted, at the review's pace"
    ax.plot([0, all_s], [0, 100], ":", color=GREY, label=label)
    ax.set(xlabel="s", ylabel="Targets found, %")
    ax.legend()
    return chart(
        figure,
        "Targets found against time",
        "The time includes the triage, but not the calibration. The unsorted line is worked out, "
        "and was not run.",
    )
