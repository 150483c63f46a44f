"""The plan of a run: everything that is decided and checked before it starts."""

import logging
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Self

import numpy as np

from psybci.acquisition.devices.triggers import usual_codes
from psybci.acquisition.rig.settings import Certificate, load_rig
from psybci.acquisition.simulator.participant import Simulation, check_simulator
from psybci.acquisition.simulator.resampled import Likeness
from psybci.acquisition.sources import Source
from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.lab_model import check_start, without_calibration_from
from psybci.calibration.model import Model
from psybci.calibration.registry import DEFAULT_FAMILY, family_of
from psybci.core.events import REST
from psybci.core.privacy import asks_for_free_writing
from psybci.core.recording import Mismatch
from psybci.core.settings import parse_overrides
from psybci.core.textfiles import now_in_words
from psybci.errors import PsybciError, SourceDown, choices, log_warnings
from psybci.framework.dry_run import may_provoke
from psybci.framework.paradigm import PARADIGMS, Paradigm, Phase, Setup
from psybci.framework.timebase import Timebase
from psybci.paradigms.errp.undo import UndoModel
from psybci.paradigms.timing_test.patch import PatchProtocol
from psybci.paradigms.timing_test.under_load import UnderLoad
from psybci.paradigms.typing.language.loading import language_for
from psybci.paradigms.typing.protocol import KeyboardProtocol
from psybci.paradigms.typing.talking.other_programs import check_sending
from psybci.paradigms.typing.talking.text_outlet import Outlet, find_text_folder, read_texts
from psybci.sessions.options import PathName, RunOptions, as_paths, choose_folder, choose_source
from psybci.sessions.resampling import half_for, likeness_for
from psybci.storage.manifest import StudyPlace
from psybci.storage.models import find_last_model, open_model
from psybci.storage.protocols import Protocol, StoredProtocol, load_protocol
from psybci.storage.recordings import find_exclusion
from psybci.storage.register.person import check_subject, plain_id
from psybci.storage.register.runs import Withdrawn
from psybci.storage.register.study import Register, list_obeyed
from psybci.storage.run import Run

CHECK_S = 55.0
# The counts of a calibration, each with the least that can be cross-validated.
_LEAST = {"text": 3, "repetitions": 2, "trials": 4, "steps": 10, "sequences": 2, "blocks": 1}


def shortened(protocol: Protocol) -> Protocol:
    """With as many of its trials as fit in `CHECK_S`, or else the fewest that will do."""
    section = getattr(protocol, "calibration", None)
    least = {key: n for key, n in _LEAST.items() if hasattr(section, key)}
    if "stop_early" in getattr(type(section), "model_fields", ()):
        protocol = protocol.changed("calibration", stop_early=False)

    def seconds() -> float:
        return protocol.expected_seconds("calibration") - protocol.with_pauses(0, 0)

    for key, fewest in least.items():
        while seconds() > CHECK_S:
            value = getattr(vars(protocol)["calibration"], key)
            if (count := len(value) if isinstance(value, str) else value) <= fewest:
                break
            fewer = value[: count - 1] if isinstance(value, str) else count - 1
            protocol = protocol.changed("calibration", **{key: fewer})
    if seconds() > 60:
        log_warnings([f"The shortest check with {protocol.name} takes {seconds():.0f} s."])
    return protocol


# Fast enough for any protocol, so that one can be checked before the screen is known.
ANY_HZ = 1000
DISPLAYS = ("window", "paced", "none")
FLICKER_WARNING = (
    "This protocol shows flicker. Flicker from 3 Hz up, and most at 15-25 Hz, can provoke seizures "
    "in photosensitive people. Nobody with epilepsy, or a family history of it, should watch. "
    "Esc blanks the screen at once."
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """The plan of one run.

    With a model, or `uncalibrated`, the run is online. Otherwise it is a calibration.

    `given` are the keys that the user set, and `mismatches` those found while planning.
    `repeats` counts the runs that were discarded, whose order must not come again.
    `relayed_simulation` tells that a stream or a file, and not our simulator, gives simulated EEG.
    In a blind design, `blind_name` stands for the protocol's name, and nothing else may tell it.
    With a `timing_test`, the protocol is only the load under which that test is made.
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
    undo: UndoModel | None = None
    earlier: tuple[Path, ...] = ()
    continues: tuple[Run, ...] = ()
    visit: str = ""
    study: StudyPlace | None = None
    given: tuple[str, ...] = ()
    mismatches: tuple[Mismatch, ...] = ()
    blind_name: str = ""
    relayed_simulation: bool = False
    certificate: Certificate = field(default_factory=Certificate)
    timing_test: PatchProtocol | None = None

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
    def needs_confirmation(self) -> bool:
        """Flicker is shown to nobody until the operator has answered the warning."""
        return (
            self.protocol.flickers
            and not self.source.is_simulator
            and not self.flicker_confirmation
        )

    def check_participant(self) -> None:
        """By the register as it is now. A rehearsal obeys the real study's too."""
        for register in list_obeyed(Register(self.out), self.simulated):
            if (person := register.person(self.subject)).withdrawn:
                raise Withdrawn(person.id)
            if person.record.screening == "failed" and may_provoke(self.protocol):
                raise PsybciError(
                    f"Participant {person.id} failed the screening for photosensitivity, and "
                    f"{'this visit' if self.blind_name else self.protocol.name} flashes or "
                    "flickers. Choose another protocol."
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
        return replace(self, flicker_confirmation=f"{how} at {now_in_words()}")

    def online(self, model: Model) -> Self:
        family, needed = family_of(model), PARADIGMS[self.protocol.paradigm].family
        if needed or family.general_name != DEFAULT_FAMILY:
            family.check_compatible(needed or DEFAULT_FAMILY, self.protocol.name)
        model, found = family.adapt_to_protocol(model, self.protocol)
        return replace(self, model=model).with_mismatches(found)

    def with_mismatches(self, mismatches: Iterable[Mismatch]) -> Self:
        return replace(self, mismatches=(*self.mismatches, *mismatches))

    def stored_protocol(self) -> StoredProtocol:
        return StoredProtocol(**self.protocol.model_dump(mode="json"))

    def outlet(self) -> Outlet | None:
        """Only free writing is learnt from, or sent anywhere."""
        protocol = self.protocol
        if not isinstance(protocol, KeyboardProtocol) or self.phase != "online" or self.timing_test:
            return None
        learns, send_to = protocol.language.learns, protocol.talk.send_to
        if protocol.online.mode != "free" or (not learns and send_to == "nowhere"):
            return None
        folder = find_text_folder(self.out, self.subject, self.simulated)
        folder.mkdir(parents=True, exist_ok=True)
        return Outlet(folder, learns, send_to, self.display == "window", protocol.screen.font)

    def paradigm(self, refresh_hz: float, outlet: Outlet | None = None) -> Paradigm:
        rng = np.random.default_rng(None if self._has_secret_order() else self._seed_for(0))
        model_info = self.model.model_info() if self.model else None
        language = language_for(self.protocol, outlet.own if outlet else None, self.virtual)
        setup = Setup(
            self.phase,
            Timebase(refresh_hz),
            rng,
            number=self.number,
            n_runs=self.n_runs,
            past=[marker for run in self.continues for marker in run.markers_with_eeg],
            model_info=model_info,
            language=language,
            outlet=outlet,
            undo=self.undo.rule(self.model) if self.undo and self.model else None,
        )
        make = partial(PARADIGMS[self.protocol.paradigm], self.protocol)
        return UnderLoad(make, self.timing_test, setup) if self.timing_test else make(setup)

    def trigger_codes(self) -> dict[str, int]:
        protocol = self.protocol
        return protocol.triggers.codes or usual_codes(
            [*protocol.trial_types(), *protocol.stimulus_classes(), REST]
        )

    def simulation(self) -> Simulation:
        settings = self.protocol.simulator
        return Simulation(
            self.subject,
            self.source.name,
            self._seed_for(1 + len(self.continues)),
            visit=self.study.visit if self.study else 1,
            likeness=self.likeness and half_for(self.likeness, self.phase),
            **dict(settings),
        )

    def _has_secret_order(self) -> bool:
        """Whoever knew the seed of a person's free run could read the text from its EEG."""
        by_a_person = self.phase == "online" and not self.source.is_simulator
        return by_a_person and asks_for_free_writing(self.protocol.model_dump())

    def _seed_for(self, use: int) -> tuple[int, ...]:
        """One seed never gives two runs of a session the same order or noise."""
        seed = self.seed, int(self.phase == "online"), use
        if self.repeats:
            return (*seed, self.number, self.repeats)
        return (*seed, self.number) if self.number else seed


def display_named(name: str) -> str:
    if name.lower() not in DISPLAYS:
        raise PsybciError(f"There is no display {name!r}. {choices(name, DISPLAYS)}")
    return name.lower()


def make_plan(
    protocol: PathName, options: RunOptions, single_run: bool = False, simulated: bool | None = None
) -> Plan:
    """Check what the user gave. A text is for the online run, unless a `single_run` calibrates.

    A caller that gives `simulated` has chosen the folder too, as `choose_folder` does.
    """
    if simulated is None:
        options, simulated = choose_folder(options, of_design=False)
    seed, overrides = options.seed, options.overrides()
    model, uncalibrated = options.model, options.no_calibration
    check_subject(options.subject)
    if (subject := Register(Path(options.out)).person(options.subject).id) != plain_id(
        options.subject
    ):
        log.warning("Participant %s is on record as %s.", options.subject, subject)
    display = display_named(options.display)
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise PsybciError(f"The seed is {seed!r}. Give a whole number from 0 up.")
    equipment = load_rig(Path(options.rig) if options.rig else None)
    parsed = choose_source(options)
    text_phase = "calibration" if single_run and not (model or uncalibrated) else "online"
    text = options.given_text()
    loaded = load_protocol(str(protocol), overrides, text, text_phase, equipment)
    given = [*parse_overrides(overrides, type(loaded)), *([] if seed is None else ["seed"])]
    if text is not None:
        given.append(loaded.text_key(loaded.model_dump(), text_phase))
    likeness = likeness_for(parsed.like, subject, loaded) if parsed.like else None
    if likeness:
        cap = {"ch_names": likeness.ch_names, "sfreq": likeness.sfreq}
        loaded = loaded.for_simulation().changed("simulator", **cap)
    elif parsed.is_simulator:
        loaded = loaded.for_simulation()
        check_simulator(loaded.simulator)
    if parsed.is_simulator or display == "none":
        loaded = loaded.changed("pacing", wait_for_key=False)
    seed = secrets.randbelow(2**31) if seed is None else int(seed)
    start_from, out = options.start_from, Path(options.out)
    if str(start_from).lower() == "last":
        start_from = find_last_model(out, subject, loaded.name, simulated)
    start = open_model(Path(start_from), out) if start_from else None
    if start and model:
        raise PsybciError("--start-from cannot go with --model, which is used as it is.")
    if options.recheck and (uncalibrated or not start):
        raise PsybciError("--recheck needs --start-from, and cannot go with --no-calibration.")
    if start:
        check_start(start, loaded.decoder)
    if options.recheck:
        loaded = shortened(loaded)
    if uncalibrated and not (model or start or loaded.can_skip_calibration):
        raise PsybciError(
            f"{loaded.name} needs calibration. "
            "--no-calibration is for spellers, keypads and imagery."
        )
    if uncalibrated and model:
        raise PsybciError("--no-calibration cannot go with --model.")
    for warning in loaded.warnings():
        log.warning("%s", warning)
    if loaded.flickers and parsed.is_simulator and display != "none":
        log.warning("%s", FLICKER_WARNING)
    if loaded.needs_keys() and display == "none":
        raise PsybciError(
            f"{loaded.name} is answered by hand, so it needs --display window. "
            f"{loaded.without_keys}".strip()
        )
    if not loaded.amplifier.ch_names:
        profile = parsed.find_profile(loaded.amplifier)
        if profile and profile.naming:
            log.warning("%s", profile.naming)
    language_for(loaded)
    plan = Plan(
        loaded,
        tuple(overrides),
        subject,
        parsed,
        display,
        seed,
        Path(options.out),
        relayed_simulation=simulated and not parsed.is_simulator,
        certificate=equipment.certificate,
        uncalibrated=uncalibrated,
        start=start,
        likeness=likeness,
        given=tuple(given),
        undo=open_undo_model(Path(options.undo), loaded, out) if options.undo else None,
        earlier=_list_earlier(as_paths(options.earlier)),
    )
    plan.check_participant()
    if isinstance(loaded, KeyboardProtocol) and loaded.online.mode == "free":
        # A fault in either must not wait until after the calibration.
        check_sending(loaded.talk.send_to)
        if loaded.language.learns:
            read_texts(find_text_folder(plan.out, subject, plan.simulated))
    if options.accept_flicker and plan.needs_confirmation:
        plan = plan.confirmed(options.accepted_by)
    if start and uncalibrated:
        return plan.online(without_calibration_from(start, loaded))
    return plan.online(open_model(Path(model), out)) if model else plan


def open_undo_model(path: Path, protocol: Protocol, out: Path) -> UndoModel:
    """Open a model of error potentials, to take back wrong selections of this protocol."""
    protocol.check_undo()
    return UndoModel.checked(open_model(path, out), path, protocol)


def _list_earlier(paths: list[Path]) -> tuple[Path, ...]:
    """Return the earlier recordings to train on, and refuse one that has been excluded."""
    for path in paths:
        if exclusion := find_exclusion(path):
            raise PsybciError(f"{path} is excluded ({exclusion}). Leave it out of --earlier.")
    return tuple(path.resolve() for path in paths)
