"""How a run would differ from what its models, and its earlier runs, were made with."""

from collections.abc import Iterator, Sequence

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.model import Model
from psybci.calibration.training import list_adaptations
from psybci.core.recording import Mismatch, Recording, format_reference, mismatches
from psybci.core.settings import format_value
from psybci.sessions.plan import Plan
from psybci.storage.manifest import hash_stimuli
from psybci.storage.run import make_origin, plan_origin


def find_mismatches(
    plan: Plan, layout: EegLayout, earlier: Sequence[Recording], refresh_hz: float | None
) -> list[Mismatch]:
    """Compare a run with its rig's lag, its models, its earlier runs and its first part."""
    stimuli = hash_stimuli(plan.protocol.stimulus_files())
    ours = plan_origin(plan.subject, plan.stored_protocol(), refresh_hz, stimuli)
    ours = ours.model_copy(update={"reference": format_reference(layout.reference)})
    found = list(plan.mismatches)
    measured_on = plan.protocol.amplifier.lag_measured_on
    today = refresh_hz and plan.protocol.screen.in_words(refresh_hz)
    if measured_on and today and today != measured_on and not layout.simulated:
        remedy = "The lag differs between them: run `psybci timing` again."
        found.append(
            Mismatch("The screen", measured_on, today, "the lag's measurement", remark=remedy)
        )
    if plan.model:
        found += mismatches(plan.model.origins, ours, "the model")
        found += _list_unused_settings(plan, plan.model)
        found += list_adaptations(plan.model, layout.ch_names, layout.sfreq, "this run")
    if plan.undo:
        found += list_adaptations(plan.undo.errors, layout.ch_names, layout.sfreq, "this run")
        # It is meant to come from another protocol.
        found += mismatches(plan.undo.errors.origins, ours.keep_person_and_rig(), "the undo model")
    for recording in earlier:
        found += mismatches([recording.origin], ours, recording.name)
    found += mismatches(
        (make_origin(run.manifest) for run in plan.continues), ours, "the first part"
    )
    return list(dict.fromkeys(found))


def _list_unused_settings(plan: Plan, model: Model) -> Iterator[Mismatch]:
    """Yield the decoder's keys that the user set in vain, since a trained model has its own."""
    if plan.uncalibrated:
        return
    settings = plan.protocol.decoder
    asked = settings.model_dump(mode="json")
    for key, value in (model.settings or {"name": model.decoder}).items():
        is_fixed = key not in settings.online_keys
        if is_fixed and f"decoder.{key}" in plan.given and asked.get(key) != value:
            values = format_value(value), format_value(asked[key]), "the model", "the options"
            yield Mismatch(
                f"decoder.{key}", *values, "The model's is used: calibrate to change it."
            )
