"""A family and a task of a lab's own: answering by closing the eyes, which raises alpha.

Run it with eyes.toml.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from psybci import authoring as bci

ANSWERS = ("open", "closed")


class AlphaPower(BaseEstimator):
    """The log power of an epoch, less the level halfway between the two classes."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.level_ = 0.0
        self.level_ = np.mean([self.decision_function(X[y == label]).mean() for label in (0, 1)])
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return np.log(np.mean(X**2, axis=(1, 2)) + 1e-30) - self.level_


class AlphaSettings(bci.DecoderSettings):
    name: str = "power"
    band: tuple[float, float] = (8, 12)
    window: tuple[float, float] = (0.5, 2)
    rate: float = 50


class AlphaDiagnostics(bci.Diagnostics):
    accuracy: float

    def tested_verdict(self) -> str:
        return f"Alpha is {'better' if self.above_chance else 'no better'} than chance."

    def rows(self) -> dict[str, str]:
        return {"Accuracy": f"{self.accuracy:.0%}"}


class AlphaModel(bci.Model):
    diagnostics: AlphaDiagnostics

    def score(self, epochs: np.ndarray) -> np.ndarray:
        return self.estimator.decision_function(epochs)

    def assess(self, trials: bci.Trials, error_rate: float) -> dict[str, Any]:
        right = (self.score(trials.epochs) > 0) == trials.labels
        return {"accuracy": float(right.mean()), "chance": 0.5}


class AlphaDecoder(bci.OnlineDecoder):
    def on_marker(self, marker: bci.Marker) -> None:
        if marker.name == "trial":
            self.request(marker.time, marker.data["selection"])

    def decide(self, epochs: list[tuple[int, np.ndarray]]) -> list[bci.Decision]:
        scores = [(selection, float(self.score(epoch))) for selection, epoch in epochs]
        return [
            bci.Decision(selection, ANSWERS[score > 0], {"closed": score}, 1, 1)
            if np.isfinite(score)
            else bci.Decision(selection, None, {}, 1, 0)
            for selection, score in scores
        ]


class Alpha(bci.Family):
    settings_type, model_type, decoders = AlphaSettings, AlphaModel, {"power": AlphaPower}

    def train(
        self,
        recordings: Sequence[bci.Recording],
        settings: AlphaSettings,
        classes: Sequence[str],
        progress: Callable[..., None],
    ) -> AlphaModel:
        epoching = bci.Epoching(settings.band, settings.window, settings.rate)
        prepared = bci.prepare(recordings, settings, epoching, ANSWERS, progress)
        X, y = np.nan_to_num(prepared.trials.epochs), prepared.trials.labels
        split, said = bci.split_trials(prepared.trials, epoching.window), np.zeros(len(y), int)
        for train, test in split.folds:
            said[test] = AlphaPower().fit(X[train], y[train]).decision_function(X[test]) > 0
        tested = split.findings(np.eye(2)[said], y, np.arange(len(y)))
        found = AlphaDiagnostics(accuracy=np.mean(said == y), **tested, **prepared.findings)
        fitted = {"estimator": AlphaPower().fit(X, y), "artifact_handler": None}
        return AlphaModel(classes=ANSWERS, diagnostics=found, **fitted, **prepared.model_fields)

    def online_decoder(self, model: AlphaModel, layout: bci.EegLayout) -> AlphaDecoder:
        return AlphaDecoder(model, layout)

    def charts(self, model: AlphaModel, recordings: Sequence[bci.Recording]) -> Iterator[bci.Chart]:
        figure, (ax,) = bci.panels(1, 1.2)
        ax.barh(["Held out", "Chance"], [model.diagnostics.accuracy, 0.5])
        yield bci.chart(figure, "Alpha", "The share of trials that are told apart.")


class AnswerScore(bci.Score):
    n_closed: int = 0

    def extra_rows(self) -> dict[str, str]:
        return {"Eyes closed": f"{self.n_closed} answers"}


class Answering(bci.Task):
    kind = "answering"

    def score(self, runs: Sequence[bci.Run]) -> AnswerScore:
        pairs = [(m.data["target"], m.data["symbol"]) for run in runs for m in self.selections(run)]
        score = AnswerScore.of(len(self.choices), pairs, bci.Spans.of(runs))
        return score.changed(n_closed=sum(symbol == "closed" for _, symbol in pairs))


class EyesProtocol(bci.Protocol):
    questions: int = 40


class Eyes(bci.Paradigm):
    protocol_type, family = EyesProtocol, "alpha"

    def task(self) -> Answering:
        return Answering(choices=ANSWERS, n_planned=self.protocol.questions)

    def stimuli_to_preload(self) -> list[bci.Text]:
        return [bci.Text(f"Eyes {answer}", 0, 0, 0.1, (1, 1, 1)) for answer in ANSWERS]

    def frames(self) -> bci.Frames[None]:
        second, blank = round(self.setup.timebase.refresh_hz), bci.Scene()
        yield from bci.show(blank, second)
        for number in range(self.protocol.questions):
            index = int(self.setup.rng.integers(2))
            about = {"selection": number, "target": ANSWERS[index]}
            trial = bci.Event("trial", about | {"trial_type": ANSWERS[index]})
            # The simulated participant closes and opens its eyes at these events.
            events = bci.Event("cue", about), trial, bci.Event(f"eyes_{ANSWERS[index]}")
            yield from bci.show(bci.Scene((self.stimuli_to_preload()[index],)), 2 * second, *events)
            events = bci.Event("trial_end", about), bci.Event("eyes_open")
            if self.setup.phase == "online":
                tick = yield from bci.await_decision(blank, number, *events)
                events = (bci.Event("feedback", about | {"symbol": tick.symbol, "frames": second}),)
            yield from bci.show(blank, second, *events)


PARADIGMS, FAMILIES, TASKS = {"eyes": Eyes}, {"alpha": Alpha}, [Answering]
