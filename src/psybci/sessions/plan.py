"""The plan of a run: everything that is decided and checked before it starts."""

import logging
import secrets
import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Self

import numpy as np

from psybci.acquisition.devices.triggers import assign_usual_codes
from psybci.acquisition.rig.settings import Certificate, load_rig
from psybci.acquisition.simulator.participant import Simulation, check_simulator
from psybci.acquisition.simulator.resampled import Likeness
from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.lab_model import check_start, start_without_calibration
from psybci.calibration.model import Model
from psybci.calibration.registry import DEFAULT_FAMILY, find_family
from psybci.core.events import REST
from psybci.core.options import PathName, RunOptions, as_paths
from psybci.core.privacy import asks_for_free_writing
from psybci.core.recording import Mismatch
from psybci.core.settings import parse_overrides
from psybci.core.textfiles import format_now
from psybci.errors import PsybciError, SourceDown, choices
from psybci.framework.dry_run import may_provoke
from psybci.framework.paradigm import PARADIGMS, Paradigm, Phase, Setup
from psybci.framework.task import TextOutlet
from psybci.framework.timebase import Timebase
from psybci.sessions.options import choose_folder, choose_source
from psybci.sessions.questions import Disclosure
from psybci.sessions.resampling import load_likeness
from psybci.sessions.sources import Source
from psybci.sessions.undoing import Undoer, open_undoer
from psybci.storage.manifest import StudyPlace
from psybci.storage.models import find_last_model, open_model
from psybci.storage.protocols import Protocol, StoredProtocol, load_protocol
from psybci.storage.recordings import find_exclusion
from psybci.storage.register.person import check_subject, strip_id
from psybci.storage.register.runs import Withdrawn
from psybci.storage.register.study import Register, list_obeyed
from psybci.storage.run import Run

# Fast enough for any protocol, so that one can be checked before the screen is known.
ANY_HZ = 1000
DISPLAYS = ("window", "paced", "none")
FLICKER_WARNING = (
    "This protocol shows flicker. Flicker from 3 Hz up, and most at 15-25 Hz, can provoke seizures "
    "in photosensitive people. Nobody with epilepsy, or a family history of it, should watch. "
    "Esc blanks the screen at once."
)

CHECK_S = 55.0
# The counts of a calibration, each with the least that can be cross-validated.
_LEAST = {"text": 3, "repetitions": 2, "trials": 4, "steps": 10, "sequences": 2, "blocks": 1}

log = logging.getLogger(__name__)


class RigTest(typing.Protocol):
    """A test of the rig, for which a run's protocol is only the load."""

    @property
    def flashes(self) -> int: ...

    def expected_seconds(self, phase: str) -> float: ...

    def lay_over(self, make: Callable[[Setup], Paradigm], setup: Setup) -> Paradigm:
        """Return a paradigm that shows the test on top of what `make` returns."""


@dataclass(frozen=True)
class Plan:
    """The plan of one run.

    With a model, or `uncalibrated`, the run is online. Otherwise it is a calibration.

    Attributes
    ----------
    start : Model, optional
        The model that the calibration starts from.
    likeness : Likeness, optional
        The real person whom a simulated participant is made from.
    repeats : int
        The number of runs that were discarded, whose order must not come again.
    continues : tuple of Run
        The interrupted runs that this one goes on from.
    given : tuple of str
        The keys that the user set.
    mismatches : tuple of Mismatch
        Those found while planning.
    relayed_simulation : bool
        Whether a stream or a file, and not our simulator, gives simulated EEG.
    """

    protocol: Protocol
    overrides: tuple[str, ...]
    subject: str
    source: Source
    display: str
    seed: int
    out: Path
    model: Model | None = None
    uncalibrated: bool = False
    start: Model | None = None
    likeness: Likeness | None = None
    previewing: bool = False
    flicker_confirmation: str | None = None
    number: int = 0
    n_runs: int = 1
    repeats: int = 0
    undo: Undoer | None = None
    earlier: tuple[Path, ...] = ()
    continues: tuple[Run, ...] = ()
    visit: str = ""
    study: StudyPlace | None = None
    given: tuple[str, ...] = ()
    mismatches: tuple[Mismatch, ...] = ()
    disclosure: Disclosure = field(default_factory=Disclosure)
    relayed_simulation: bool = False
    certificate: Certificate = field(default_factory=Certificate)
    timing_test: RigTest | None = None

    @property
    def phase(self) -> Phase:
        return "online" if self.model or self.uncalibrated else "calibration"

    @property
    def simulated(self) -> bool:
        """Whether the run is practice, whichever way its EEG comes."""
        return self.source.is_simulator or self.relayed_simulation

    @property
    def virtual(self) -> bool:
        return self.source.is_simulator and self.display == "none"

    @property
    def text_folder(self) -> Path:
        return find_text_folder(self.out, self.subject, self.simulated)

    @property
    def needs_confirmation(self) -> bool:
        """Whether the operator has yet to answer the warning, before a person sees flicker."""
        is_watched = self.protocol.flickers and not self.source.is_simulator
        return is_watched and not self.flicker_confirmation

    def check_participant(self) -> None:
        """Refuse a person by the register as it is now. A rehearsal obeys the real study's too."""
        for register in list_obeyed(Register(self.out), self.simulated):
            person = register.person(self.subject)
            if person.withdrawn:
                raise Withdrawn(person.id)
            if person.record.screening == "failed" and may_provoke(self.protocol):
                raise PsybciError(
                    f"Participant {person.id} failed the screening for photosensitivity, and "
                    f"{self.disclosure.name_protocol(self.protocol.name)} flashes or flickers. "
                    "Choose another protocol."
                )

    def check_stream(self, layout: EegLayout) -> None:
        """Refuse a stream that has come since planning, if it would mix practice and real data."""
        if layout.impedances and layout.impedances.mode_on:
            raise SourceDown(
                f"The amplifier of {layout.stream!r} is measuring impedances, which spoils its "
                "EEG. Switch the impedance mode off in its app."
            )
        if layout.simulated and not self.simulated:
            raise PsybciError(
                f"The stream {layout.stream!r} is simulated, and this was begun as real. Start "
                "again, to make it a rehearsal, or connect the amplifier."
            )
        if self.simulated and not layout.simulated:
            raise PsybciError(
                f"The stream {layout.stream!r} is real EEG, and this was begun as a rehearsal. "
                "Start again, to make it real."
            )

    def confirmed(self, how: str) -> Self:
        return replace(self, flicker_confirmation=f"{how} at {format_now()}")

    def online(self, model: Model) -> Self:
        """Return the plan of an online run with a model, unless that does not fit."""
        family = find_family(model)
        needed = PARADIGMS[self.protocol.paradigm].family
        if needed or family.general_name != DEFAULT_FAMILY:
            family.check_compatible(needed or DEFAULT_FAMILY, self.protocol.name)
        model, found = family.adapt_to_protocol(model, self.protocol)
        return replace(self, model=model).with_mismatches(found)

    def with_mismatches(self, mismatches: Iterable[Mismatch]) -> Self:
        return replace(self, mismatches=(*self.mismatches, *mismatches))

    def stored_protocol(self) -> StoredProtocol:
        return StoredProtocol(**self.protocol.model_dump(mode="json"))

    def outlet(self) -> TextOutlet | None:
        """Open the place where the run's free text goes, if it has any."""
        if self.phase != "online" or self.timing_test:
            return None
        return self.protocol.open_outlet(self.text_folder, self.display == "window")

    def paradigm(self, refresh_hz: float, outlet: TextOutlet | None = None) -> Paradigm:
        setup = Setup(
            self.phase,
            Timebase(refresh_hz),
            np.random.default_rng(None if self._has_secret_order() else self._derive_seed(0)),
            number=self.number,
            n_runs=self.n_runs,
            past=[marker for run in self.continues for marker in run.markers_with_eeg],
            model_info=self.model.model_info() if self.model else None,
            language=self.protocol.load_language(outlet, wait=self.virtual),
            outlet=outlet,
            undo=self.undo.rule(self.model) if self.undo and self.model else None,
        )
        make = partial(PARADIGMS[self.protocol.paradigm], self.protocol)
        return self.timing_test.lay_over(make, setup) if self.timing_test else make(setup)

    def trigger_codes(self) -> dict[str, int]:
        protocol = self.protocol
        return protocol.triggers.codes or assign_usual_codes(
            [*protocol.trial_types(), *protocol.stimulus_classes(), REST]
        )

    def simulation(self) -> Simulation:
        return Simulation(
            self.subject,
            self.source.name,
            self._derive_seed(1 + len(self.continues)),
            self.protocol.simulator,
            visit=self.study.visit if self.study else 1,
            likeness=self.likeness and self.likeness.take_half(self.phase),
        )

    def _has_secret_order(self) -> bool:
        """Whoever knew the seed of a person's free run could read the text from its EEG."""
        by_a_person = self.phase == "online" and not self.source.is_simulator
        return by_a_person and asks_for_free_writing(self.protocol.model_dump())

    def _derive_seed(self, use: int) -> tuple[int, ...]:
        """Return a seed of this run's own, so that no two runs have the same order or noise."""
        seed = self.seed, int(self.phase == "online"), use
        if self.repeats:
            return (*seed, self.number, self.repeats)
        return (*seed, self.number) if self.number else seed


def parse_display(name: str) -> str:
    if name.lower() not in DISPLAYS:
        raise PsybciError(f"There is no display {name!r}. {choices(name, DISPLAYS)}")
    return name.lower()


def find_text_folder(out: Path, subject: str, simulated: bool) -> Path:
    """Return the folder of a person's text. What a simulated one writes is not theirs."""
    folder = Register(out).person(subject).folder
    return folder / "simulated" if simulated else folder


def make_plan(
    protocol: PathName, options: RunOptions, single_run: bool = False, simulated: bool | None = None
) -> Plan:
    """Check what the user gave, and return the plan of the first run.

    A text is for the online run, unless a `single_run` calibrates. A caller that gives `simulated`
    has chosen the folder too, as `choose_folder` does.
    """
    if simulated is None:
        options, simulated = choose_folder(options, of_design=False)
    out = Path(options.out)
    overrides = options.overrides()
    subject = _find_subject(options.subject, out)
    display = parse_display(options.display)
    seed = _choose_seed(options.seed)
    rig = load_rig(Path(options.rig) if options.rig else None)
    source = choose_source(options)

    only_calibrates = single_run and not (options.model or options.no_calibration)
    text_phase = "calibration" if only_calibrates else "online"
    text = options.load_text()
    loaded = load_protocol(str(protocol), overrides, text, text_phase, rig)
    given = list(parse_overrides(overrides, type(loaded)))
    if options.seed is not None:
        given.append("seed")
    if text is not None:
        given.append(loaded.text_key(loaded.model_dump(), text_phase))

    likeness = load_likeness(source.like, subject, loaded) if source.like else None
    if source.is_simulator:
        loaded = _suit_simulator(loaded, likeness)
    if source.is_simulator or display == "none":
        loaded = loaded.changed("pacing", wait_for_key=False)
    start = _open_start_model(options, loaded, subject, simulated)
    if options.recheck:
        loaded = shorten_calibration(loaded)
    if options.no_calibration:
        _check_no_calibration(options, loaded)
    _check_protocol(loaded, source, display)

    plan = Plan(
        loaded,
        tuple(overrides),
        subject,
        source,
        display,
        seed,
        out,
        relayed_simulation=simulated and not source.is_simulator,
        certificate=rig.certificate,
        uncalibrated=options.no_calibration,
        start=start,
        likeness=likeness,
        given=tuple(given),
        undo=open_undoer(Path(options.undo), loaded, out) if options.undo else None,
        earlier=_list_earlier(as_paths(options.earlier)),
    )
    plan.check_participant()
    loaded.check_outlet(plan.text_folder)
    if options.accept_flicker and plan.needs_confirmation:
        plan = plan.confirmed(options.accepted_by)
    if start and options.no_calibration:
        return plan.online(start_without_calibration(start, loaded))
    return plan.online(open_model(Path(options.model), out)) if options.model else plan


def _find_subject(given: str, out: Path) -> str:
    """Return a participant's id as the register has it."""
    check_subject(given)
    subject = Register(out).person(given).id
    if subject != strip_id(given):
        log.warning("Participant %s is on record as %s.", given, subject)
    return subject


def _choose_seed(given: int | None) -> int:
    if given is None:
        return secrets.randbelow(2**31)
    if not (isinstance(given, Integral) and given >= 0):
        raise PsybciError(f"The seed is {given!r}. Give a whole number from 0 up.")
    return int(given)


def _suit_simulator(protocol: Protocol, likeness: Likeness | None) -> Protocol:
    protocol = protocol.for_simulation()
    if likeness:
        return protocol.changed("simulator", ch_names=likeness.ch_names, sfreq=likeness.sfreq)
    check_simulator(protocol.simulator)
    return protocol


def _open_start_model(
    options: RunOptions, protocol: Protocol, subject: str, simulated: bool
) -> Model | None:
    """Return the model that `--start-from` names, unless it conflicts with another option."""
    path, out = options.start_from, Path(options.out)
    if str(path).lower() == "last":
        path = find_last_model(out, subject, protocol.name, simulated)
    start = open_model(Path(path), out) if path else None
    if start and options.model:
        raise PsybciError("--start-from cannot go with --model, which is used as it is.")
    if options.recheck and (options.no_calibration or not start):
        raise PsybciError("--recheck needs --start-from, and cannot go with --no-calibration.")
    if start:
        check_start(start, protocol.decoder)
    return start


def _check_no_calibration(options: RunOptions, protocol: Protocol) -> None:
    if options.model:
        raise PsybciError("--no-calibration cannot go with --model.")
    if not (options.start_from or protocol.can_skip_calibration):
        raise PsybciError(
            f"{protocol.name} needs calibration. "
            "--no-calibration is for spellers, keypads and imagery."
        )


def _check_protocol(protocol: Protocol, source: Source, display: str) -> None:
    """Warn of what is unwise with this source and display, and refuse what cannot run."""
    for warning in protocol.warnings():
        log.warning("%s", warning)
    if protocol.flickers and source.is_simulator and display != "none":
        log.warning("%s", FLICKER_WARNING)
    if protocol.needs_keys() and display == "none":
        raise PsybciError(
            f"{protocol.name} is answered by hand, so it needs --display window. "
            f"{protocol.without_keys}".strip()
        )
    if not protocol.amplifier.ch_names:
        profile = source.find_profile(protocol.amplifier)
        if profile and profile.naming:
            log.warning("%s", profile.naming)
    protocol.load_language()


def _list_earlier(paths: list[Path]) -> tuple[Path, ...]:
    """Return the earlier recordings to train on, and refuse one that has been excluded."""
    for path in paths:
        if exclusion := find_exclusion(path):
            raise PsybciError(f"{path} is excluded ({exclusion}). Leave it out of --earlier.")
    return tuple(path.resolve() for path in paths)


def shorten_calibration(protocol: Protocol) -> Protocol:
    """Return a protocol with as many trials as fit in `CHECK_S`, or the fewest that will do."""
    section = getattr(protocol, "calibration", None)
    if hasattr(section, "stop_early"):
        protocol = protocol.changed("calibration", stop_early=False)

    def count_seconds() -> float:
        return protocol.expected_seconds("calibration") - protocol.with_pauses(0, 0)

    for key, fewest in _LEAST.items():
        value = getattr(section, key, None)
        while value is not None and count_seconds() > CHECK_S:
            count = len(value) if isinstance(value, str) else value
            if count <= fewest:
                break
            value = value[:-1] if isinstance(value, str) else value - 1
            protocol = protocol.changed("calibration", **{key: value})
    if count_seconds() > 60:
        log.warning("The shortest check with %s takes %.0f s.", protocol.name, count_seconds())
    return protocol
