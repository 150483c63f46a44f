"""The checks of a visit's form, before the visit gets a process of its own."""

from dataclasses import dataclass

from psybci.api.operating.overview import find_unfinished
from psybci.api.operating.store import DataStore
from psybci.api.operating.views import FORM_OPTIONS, Form
from psybci.core.options import RunOptions
from psybci.errors import PsybciError
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.running import require_confirmation
from psybci.sessions.sources import Source
from psybci.storage.register.person import check_subject, id_key
from psybci.studies.design import load_design
from psybci.studies.visit import Visit


@dataclass(frozen=True)
class CheckedStart:
    """A visit that may start. `form` has the participant's id as the register spells it."""

    form: Form
    options: RunOptions
    plan: Plan
    blind: bool


def check_start(store: DataStore, form: Form) -> CheckedStart:
    """Raise whatever is wrong with the form, or else return what the visit is started with."""
    check_subject(form.subject)
    _check_source(form)
    _check_runs(store, form)
    if form.resumes:
        _check_resume(store, form)
    options = _make_options(store, form)
    blind = False
    if form.design:
        study = Visit(load_design(form.design), options, form.simulated)
        plans, blind = study.plans, study.blind
        if form.resumes not in ("", study.log.id):
            raise PsybciError(f"Visit {study.log.visit} comes first. Finish it, or close it.")
    else:
        plans = [make_plan(form.protocol, options, simulated=form.simulated)]
        _check_one_text(plans[0])
    for plan in plans:
        require_confirmation(plan)
    form = form.model_copy(update={"subject": plans[0].subject})
    return CheckedStart(form, options, plans[0], blind)


def _make_options(store: DataStore, form: Form) -> RunOptions:
    """Return the options that are filled in. The form names runs from the study's folder."""
    given = {name: value for name, value in form if name in FORM_OPTIONS and value}
    for name in given.keys() & {"model", "undo"}:
        given[name] = store.out / given[name]
    # A lab model stays as it was typed.
    if form.start_from and (store.out / form.start_from).exists():
        given["start_from"] = store.out / form.start_from
    given["earlier"] = [store.out / run for run in form.earlier]
    register = store.find_visits_register(form.simulated, bool(form.resumes and not form.design))
    return RunOptions(
        **given, rig=store.forms.rig_path, out=register.root, accepted_by="ticked in the console"
    )


def _check_source(form: Form) -> None:
    """Refuse EEG of the other study. The visit checks a stream that is not on LSL yet."""
    source = Source.parse(form.source)
    is_simulated = source.gives_simulated_eeg()
    if is_simulated and not form.simulated:
        raise PsybciError(
            f"The source {source} gives {'resampled' if source.like else 'simulated'} EEG, which "
            "the real study does not take. Choose the amplifier, or switch to Practice."
        )
    if form.simulated and not is_simulated and not source.is_external:
        raise PsybciError(
            f"The source {source} gives a person's EEG, which practice does not take. Choose sim, "
            "or switch to Real study."
        )


def _check_runs(store: DataStore, form: Form) -> None:
    """Refuse a model or an earlier run that is another person's, or of the other study."""
    if named := [name for name in (form.model, form.undo, *form.earlier) if name]:
        runs = store.runs(form.simulated)
        own = [run for run in runs if id_key(run.subject) == id_key(form.subject)]
        known = {name for run in own for name in (run.run, run.model)}
        if others := [name for name in named if name not in known]:
            raise PsybciError(f"{others[0]} is not one of participant {form.subject}'s runs.")


def _check_resume(store: DataStore, form: Form) -> None:
    found = find_unfinished(store, form.subject, form.simulated, form.resumes)
    if found.closed:
        raise PsybciError(f"Their {found.title} is closed. Open it again first.")
    if (found.form.design, found.form.protocol) != (form.design, form.protocol):
        raise PsybciError(f"That is their {found.title}, and not of this study.")


def _check_one_text(plan: Plan) -> None:
    if twice := [key for key in plan.given if plan.given.count(key) > 1]:
        raise PsybciError(
            f"“Text to spell” and the changed setting {twice[0]} both give a text. Empty one."
        )
