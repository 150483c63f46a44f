"""Flashes of the photodiode patch alone, for measuring a rig's delays."""

from collections.abc import Iterable, Sequence

from psybci.core.events import BEEP, ECHO, Echo, Event
from psybci.core.settings import setting
from psybci.framework.paradigm import Frames, Paradigm, Probe, Setup, Tick
from psybci.framework.protocol import ParadigmProtocol
from psybci.framework.scene import BLANK, SOUND_LEAD_S, Look, Scene, Sound, texts
from psybci.framework.screens import add_sounds, page, show
from psybci.framework.task import CuesSpec
from psybci.paradigms.timing_test.echo import make_detector

LIT_S, BEEP_S = 0.15, 0.05
DARK_S = (0.3, 0.45)
MAX_ECHOES = 30
# The signal must be back at rest before the next echo, however late its samples come.
LONGEST_ECHO_S, AFTER_ECHO_S = 0.8, (0.7, 0.8)


class PatchProtocol(ParadigmProtocol):
    flashes: int = setting(100, "The number of flashes.", ge=10, le=5000)
    beep_hz: float = setting(
        0.0, "The pitch of a beep with each flash. 0 is none.", ge=0, le=20_000
    )

    @property
    def n_echoes(self) -> int:
        return min(self.flashes // 2, MAX_ECHOES)

    def expected_seconds(self, phase: str) -> float:
        return self.flashes * (LIT_S + sum(DARK_S) / 2) + self.n_echoes * AFTER_ECHO_S[1]


class Flashes:
    """The flashes and beeps of a timing test, beside the items of a `dark` scene.

    They are followed by echoes: the patch stays white until the recorder has found that in the
    photodiode's signal. So an echo's light lasts for the delay from a signal to its feedback.
    """

    def __init__(self, protocol: PatchProtocol, setup: Setup, dark: Scene = BLANK) -> None:
        self._protocol, self._setup = protocol, setup
        self._dark, self._lit = dark, Scene(dark.items, patch=True)
        self.beeps = [Sound("", protocol.beep_hz, BEEP_S, ramp_s=0)] if protocol.beep_hz else []

    def frames(self) -> Frames[None]:
        yield from show(self._dark, self._count(1.0))
        for number in range(self._protocol.flashes):
            yield from self._flash(number)
        for number in range(self._protocol.n_echoes):
            yield from self._echo(number)
        yield from show(self._dark, self._count(AFTER_ECHO_S[0]))

    def _flash(self, number: int) -> Frames[None]:
        lead, n_lit = self._count(SOUND_LEAD_S), self._count(LIT_S)
        yield from add_sounds(show(self._dark, lead), tuple((each, lead) for each in self.beeps))
        flash = Event("patch", {"position": number, "frames": n_lit})
        heard = [Event(BEEP, {"sound_lead": lead}) for _ in self.beeps]
        yield from show(self._lit, n_lit, *heard, flash)
        yield from show(self._dark, self._count(self._setup.rng.uniform(*DARK_S)) - lead)

    def _echo(self, number: int) -> Frames[None]:
        def is_found(tick: Tick) -> bool:
            return tick.newest(Echo, number) is not None

        yield from show(self._dark, self._count(self._setup.rng.uniform(*AFTER_ECHO_S)))
        echo = Event(ECHO, {"index": number})
        yield from show(self._lit, self._count(LONGEST_ECHO_S), echo, until=is_found)

    def _count(self, seconds: float) -> int:
        return round(seconds * self._setup.timebase.refresh_hz)


class Patch(Paradigm):
    protocol_type = PatchProtocol
    has_participant = trains_model = False

    def __init__(self, protocol: PatchProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        corner = protocol.screen.photodiode.replace("-", " ")
        self._page = page(
            "Timing test", f"Hold the photodiode on the {corner} corner.", "Esc: stop"
        )
        self._flashes = Flashes(protocol, setup, self._page)

    def task(self) -> CuesSpec:
        n_planned = self.protocol.flashes
        return CuesSpec(mode="calibration", choices=("dark", "lit"), n_planned=n_planned)

    def stimuli_to_preload(self) -> Iterable[Look]:
        return [*texts(self._page), *self._flashes.beeps]

    def make_probe(self, columns: Sequence[str], sfreq: float) -> Probe | None:
        return make_detector(self.protocol, columns, sfreq)

    def frames(self) -> Frames[None]:
        return self._flashes.frames()
