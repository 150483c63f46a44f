"""How a run would differ from what its models, and its earlier runs, were made with."""

from collections.abc import Iterator, Sequence

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.training import adaptations
from psybci.core.recording import Mismatch, Recording, mismatches, reference_in_words
from psybci.core.settings import in_words
from psybci.sessions.plan import Plan
from psybci.storage.manifest import hashes
from psybci.storage.run import origin_of, planned_origin


def find_mismatches(
    plan: Plan, layout: EegLayout, earlier: Sequence[Recording], refresh_hz: float | None
) -> list[Mismatch]:
    stimuli = hashes(plan.protocol.stimulus_files())
    ours = planned_origin(plan.subject, plan.stored_protocol(), refresh_hz, stimuli)
    ours = ours.model_copy(update={"reference": reference_in_words(layout.reference)})
    found = list(plan.mismatches)
    measured_on, screen = plan.protocol.amplifier.lag_measured_on, plan.protocol.screen
    today = refresh_hz and screen.in_words(refresh_hz)
    if measured_on and today and today != measured_on and not layout.simulated:
        remedy = "The lag differs between them: run `psybci timing` again."
        found.append(
            Mismatch("The screen", measured_on, today, "the lag's measurement", remark=remedy)
        )
    if plan.model:
        found += [*mismatches(plan.model.origins, ours, "the model"), *_unused_settings(plan)]
    for model in filter(None, (plan.model, plan.undo.errors if plan.undo else None)):
        found += adaptations(model, layout.ch_names, layout.sfreq, "this run")
    if plan.undo:
        # It is meant to come from another protocol.
        found += mismatches(plan.undo.errors.origins, ours.person_and_rig(), "the undo model")
    for recording in earlier:
        found += mismatches([recording.origin], ours, recording.name)
    found += mismatches((origin_of(run.manifest) for run in plan.continues), ours, "the first part")
    return list(dict.fromkeys(found))


def _unused_settings(plan: Plan) -> Iterator[Mismatch]:
    """A trained model has its own."""
    if not plan.model or plan.uncalibrated:
        return
    settings = plan.protocol.decoder
    asked, trained = settings.model_dump(mode="json"), plan.model.settings
    for key, value in (trained or {"name": plan.model.decoder}).items():
        if (
            f"decoder.{key}" in plan.given
            and key not in settings.online_keys
            and asked.get(key) != value
        ):
            values = in_words(value), in_words(asked[key]), "the model", "the options"
            yield Mismatch(
                f"decoder.{key}", *values, "The model's is used: calibrate to change it."
            )
