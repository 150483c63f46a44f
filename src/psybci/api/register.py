"""Keep a study's register of participants and runs.

The console chooses its own register, so a guard belongs in the function that is given one.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psybci.api.common import Result
from psybci.core.options import (
    OUT,
    PathName,
)
from psybci.errors import PsybciError
from psybci.storage import withdrawal
from psybci.storage.manifest import read_manifest
from psybci.storage.register.person import Person
from psybci.storage.register.runs import RunRecord
from psybci.storage.register.runs import history as register_history
from psybci.storage.register.study import Register

if TYPE_CHECKING:
    from psybci.studies.enrolment import Enrolment


def participant(
    subject: str,
    *,
    out: PathName = OUT,
    age: int | None = None,
    sex: str | None = None,
    handedness: str | None = None,
    consent: str | None = None,
    screening: str | None = None,
    reason: str = "",
    note: str = "",
) -> Result:
    """Store the values that are given in a participant's record, and return the whole record.

    Parameters
    ----------
    subject : str
        The participant's id.
    out : path, default "psybci-data"
        The study's folder.
    age : int, optional
        In years.
    sex : str, optional
        As BIDS has it, such as `"female"`.
    handedness : str, optional
        Such as `"right"`.
    consent : {"given", "withdrawn"}, optional
        A person who has withdrawn is not recorded or shown, and their reports are removed.
    screening : {"passed", "failed"}, optional
        The screening for photosensitivity.
    reason : str, optional
        Why the values change. It is stored with them, and is needed to undo a withdrawal.
    note : str, optional
        A note to keep with the participant.

    Returns
    -------
    dict
        The `subject`'s id as it is on record, and the record's values.

    Examples
    --------
    >>> api.participant("01", age=24, consent="given", screening="passed")
    """
    values = {
        "age": age,
        "sex": sex,
        "handedness": handedness,
        "consent": consent,
        "screening": screening,
    }
    given = {key: value for key, value in values.items() if value is not None}
    person = change_record(Register(Path(out)), subject, given, reason, note)
    return {"subject": person.id} | person.record.model_dump()


def change_record(
    register: Register,
    subject: str,
    values: Mapping[str, Any],
    reason: str,
    note: str = "",
    is_practice: bool = False,
) -> Person:
    # A rehearsal's people have no record of their own until someone practises on it.
    if not is_practice:
        withdrawal.check_known_if_withdrawing(register, subject, values)
    if note:
        register.note(subject, note)
    return withdrawal.update_record(register, subject, values, reason)


def replace(design: PathName, subject: str, by: str, reason: str, *, out: PathName = OUT) -> Result:
    """Give a drop-out's place, with its group and orders, to a new participant.

    In a blind design, the place is drawn anew unless the drop-out never came.

    Parameters
    ----------
    design : str or path
        A design's TOML file, or an example's name.
    subject : str
        The drop-out's id. Their runs still count, unless they withdraw or are excluded.
    by : str
        A new id. It need not be in the design.
    reason : str
        Why. It is stored with the time.
    out : path, default "psybci-data"
        The study's folder.

    Returns
    -------
    dict
        The new `subject`, and whom it `replaces`.

    Examples
    --------
    >>> api.replace("pilot.toml", "03", "13", "Moved away.")
    """
    return pass_on_place(_open_enrolment(design, out), subject, by, reason)


def pass_on_place(study: "Enrolment", subject: str, by: str, reason: str) -> Result:
    return {
        "subject": study.replace(subject, by, reason),
        "replaces": study.register.person(subject).id,
    }


def repeat(run: PathName, reason: str, *, visit: bool = False) -> Result:
    """Exclude a run of a design, and have the participant's next `visit` do it again.

    Parameters
    ----------
    run : path
        The run folder.
    reason : str
        Why. It is stored with the time.
    visit : bool, default False
        Exclude and repeat the run's whole visit.

    Returns
    -------
    dict
        The `design`, `subject` and `visit` that are open again.

    Examples
    --------
    >>> api.repeat(visit["online"][0], "The cap slipped.")
    """
    log = _open_record(run).repeat(reason, visit)
    return log.model_dump(include={"design", "subject", "visit"})


def unblind(
    design: PathName, reason: str, *, subject: str | None = None, out: PathName = OUT
) -> Result:
    """End the blinding of one participant or of everyone, on record. It cannot be undone.

    Parameters
    ----------
    design : str or path
        A design's TOML file, or an example's name.
    reason : str
        Why. The study's report shows it.
    subject : str, optional
        The participant's id. By default everyone.
    out : path, default "psybci-data"
        The study's folder.

    Returns
    -------
    dict
        The `groups` of those who were unblinded, by their ids.

    Examples
    --------
    >>> api.unblind("sham.toml", "Every visit is done, and the exclusions are settled.")
    """
    return end_blinding(_open_enrolment(design, out), subject, reason)


def end_blinding(study: "Enrolment", subject: str | None, reason: str) -> Result:
    known = study.unblind(subject, reason)
    places = (each for each in study.places.values() if known in ("", each.subject))
    return {"groups": {each.subject: each.group or None for each in places}}


def erase(subject: str, *, out: PathName = OUT, reason: str = "", confirm: str = "") -> Result:
    """Delete everything in a withdrawn participant's folder, for good.

    Parameters
    ----------
    subject : str
        The participant's id, which stays withdrawn.
    out : path, default "psybci-data"
        The study's folder.
    reason : str, optional
        Why. It is needed with `confirm`, and is stored with the time.
    confirm : str, optional
        The same id again. Without it, nothing is deleted.

    Returns
    -------
    dict
        Whether they were `erased`, their `folders` and `n_files`, and the `copies` elsewhere that
        may still hold their data.

    Examples
    --------
    >>> api.erase("03", reason="They asked for it in writing.", confirm="03")
    """
    return withdrawal.erase(Register(Path(out)), subject, reason, confirm)


def history(out: PathName = OUT) -> Result:
    """List what a study's register holds, with no group or score.

    Parameters
    ----------
    out : path, default "psybci-data"
        The study's folder.

    Returns
    -------
    dict
        The `entries`, oldest first, each with `when`, `subject`, `run`, `what` and `reason`.

    Examples
    --------
    >>> api.history("psybci-data")
    """
    if not Path(out).is_dir():
        raise PsybciError(f"There is no folder {out}.")
    return {"entries": register_history(Register(Path(out)))}


def exclude(run: PathName, reason: str, *, restore: bool = False) -> Result:
    """Leave a run out of studies and reports, or count it again.

    Parameters
    ----------
    run : path
        The run folder. Any part of a resumed run stands for the whole run.
    reason : str
        Why. It is stored with the time.
    restore : bool, default False
        Count the run again.

    Returns
    -------
    dict
        Whether the run is `excluded`, and all its `remarks`.

    Examples
    --------
    >>> api.exclude(visit["online"][0], "The cap slipped.")
    """
    record = _open_record(run)
    record.add_remark("restored" if restore else "excluded", reason)
    kept = (each for each in record.remarks if each.id not in record.person.moved_notes)
    remarks = [{"kind": each.kind, "text": each.reason, "when": each.when} for each in kept]
    return {"run": str(run), "excluded": not restore, "remarks": remarks}


def _open_record(run: PathName) -> RunRecord:
    """Open a run's record, and refuse a folder that is no run."""
    read_manifest(Path(run))
    return RunRecord(Path(run))


def _open_enrolment(design: PathName, out: PathName) -> "Enrolment":
    from psybci.studies.design import load_design
    from psybci.studies.enrolment import Enrolment

    return Enrolment.open(load_design(design), Path(out), None)
