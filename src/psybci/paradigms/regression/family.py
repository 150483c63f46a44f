"""The family that predicts recorded behaviour, such as a force or a joystick's position."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from psybci.calibration.folds import SHARED_TRAINING, split_time
from psybci.calibration.model import Diagnostics
from psybci.calibration.trials import Trials
from psybci.core.charts import Chart, chart, panels
from psybci.core.progress import Progress
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.continuous import INNER_FOLDS, BandRidge
from psybci.decoding.statistics import ALPHA, compute_shifted_p, correlate_columns
from psybci.errors import PsybciError
from psybci.paradigms.regression.behaviour import add_behaviour, find_usual_names
from psybci.paradigms.regression.decoder_settings import RegressionSettings
from psybci.paradigms.regression.windows import ContinuousFamily, ContinuousModel, spread_times

USABLE_R = 0.3


class RegressionDiagnostics(Diagnostics):
    """The cross-validation results of a regression.

    `r` is the mean of `r_by_output`, between held-out predictions and what was recorded.
    """

    accuracies = ("r", "r_by_output", "rms_error")

    r: float
    r_by_output: dict[str, float]
    rms_error: dict[str, float]

    @property
    def is_weak(self) -> bool:
        return self.r < USABLE_R

    def tested_verdict(self) -> str:
        found = f"r = {self.r:.2f} on held-out time"
        return self.word_verdict(found, "the behaviour was recorded")

    def rows(self) -> dict[str, str]:
        rows = {
            f"Predicting {name}": f"r = {r:.2f}, RMS error {self.rms_error[name]:.3g}"
            for name, r in self.r_by_output.items()
        }
        return rows | {"Windows": f"{self.n_trials}, in {self.n_folds} folds of unbroken time"}


class RegressionModel(ContinuousModel):
    diagnostics: RegressionDiagnostics

    def as_events(self, recording: Recording) -> Recording:
        step_s = RegressionSettings.model_validate(self.settings).step_s
        (times,) = spread_times([recording], self.epoching.window, step_s)
        return add_behaviour(recording, self.classes, times)

    def assess(self, trials: Trials, error_rate: float) -> dict[str, Any]:
        rows = usable(trials.epochs)
        return _measure_agreement(
            self.classes, self.score(trials.epochs[rows]), _stack_values(trials)[rows]
        )


class RegressionFamily(ContinuousFamily[RegressionSettings, RegressionModel]):
    settings_type = RegressionSettings
    model_type = RegressionModel
    decoders = {"ridge": BandRidge}
    measure = "r"
    adapter = "ExternalRegressor"

    def train(
        self,
        recordings: Sequence[Recording],
        settings: RegressionSettings,
        classes: Sequence[str],
        progress: Progress,
    ) -> RegressionModel:
        names = tuple(classes or settings.behaviour or find_usual_names(recordings[0]))
        times = spread_times(recordings, settings.window, settings.step_s)
        events = [
            add_behaviour(each, names, own) for each, own in zip(recordings, times, strict=True)
        ]
        found = self.prepared(events, settings, names[0], progress)
        epochs, values = found.trials.epochs, _stack_values(found.trials)
        for name, spread in zip(names, np.ptp(values, axis=0), strict=True):
            if not spread:
                raise PsybciError(
                    f"{name} never changes, so there is nothing to predict. Check its sensor."
                )
        estimator = self.estimator(settings, found.model_fields["ch_names"], recordings[0].sfreq)
        folds, predicted = split_time(found.trials, settings.window, settings.folds), []
        for number, (train, test) in enumerate(folds):
            progress("Training", number, len(folds) + 1)
            if len(train) < 2 * INNER_FOLDS:
                raise PsybciError(
                    "The recording is too short for windows of this length. Record more."
                )
            predicted.append(estimator.fit(epochs[train], values[train]).predict(epochs[test]))
        p_value = compute_shifted_p(
            predicted, [values[test] for _, test in folds], SHARED_TRAINING**-0.5
        )
        agreement = _measure_agreement(names, np.vstack(predicted), values)
        diagnostics = RegressionDiagnostics(
            above_chance=p_value < ALPHA and agreement["r"] > 0,
            p_value=p_value,
            n_folds=len(folds),
            **agreement,
            **found.findings,
        )
        progress("Training", 1, 1)
        return RegressionModel(
            classes=names,
            diagnostics=diagnostics,
            estimator=estimator.fit(epochs, values),
            **found.model_fields,
        )

    def evaluation_rows(self, result: Mapping[str, Any]) -> dict[str, str]:
        return {f"Predicting {name}": f"r = {r:.2f}" for name, r in result["r_by_output"].items()}

    def charts(self, model: RegressionModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        ridge = model.estimator
        if type(ridge) is not BandRidge:
            return
        sites = ridge.derivation()[0]
        bands = [*("{:g}-{:g}".format(*band) for band in ridge.used_bands()), "mean"]
        weights = ridge.coef_.reshape(len(model.classes), len(sites), len(bands))[:3]
        rows = np.sort(np.argsort(-np.abs(weights).max(axis=(0, 2)))[:16])
        figure, axes = panels(len(weights), 1.6 + 0.14 * len(rows), sharey=True)
        for ax, name, own in zip(axes, model.classes, weights, strict=False):
            limit = np.abs(own).max() + 1e-12
            ax.imshow(own[rows], "RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
            ax.set(title=name, xlabel="Hz")
            ax.set_yticks(range(len(rows)), [sites[row] for row in rows])
            ax.set_xticks(range(len(bands)), bands, rotation=90)
        yield chart(
            figure,
            "Regression weights",
            "For the standardised features of the sites that weigh most. Red raises the "
            "prediction, and blue lowers it.",
        )

    def methods(self, model: RegressionModel) -> str:
        (first, last), found = model.epoching.window, model.diagnostics
        return (
            f"The decoder ({model.decoder}) predicted {', '.join(model.classes)} from "
            f"{len(model.ch_names)} channels, in windows from {first:g} to {last:g} s around each "
            f"moment. It was assessed in {found.n_folds} folds of unbroken time, against every "
            f"circular shift of its predictions.{model.estimator_in_words()}"
        )


def _stack_values(trials: Trials) -> Floats:
    return np.array([marker.data["values"] for marker in trials.markers])


def _measure_agreement(names: Sequence[str], predicted: Floats, values: Floats) -> dict[str, Any]:
    each = correlate_columns(predicted, values)
    errors = np.sqrt(np.mean((predicted - values) ** 2, axis=0))
    return {
        "r": float(np.mean(each)),
        "r_by_output": dict(zip(names, each, strict=True)),
        "rms_error": dict(zip(names, errors.tolist(), strict=True)),
    }
