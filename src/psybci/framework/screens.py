"""Holding a scene on the screen, and the instructions, breaks and pauses between trials."""

import re
import textwrap
from collections.abc import Callable
from dataclasses import replace

from psybci.core.events import Event
from psybci.framework.paradigm import Frame, Frames, Tick
from psybci.framework.protocol import ParadigmProtocol, Words
from psybci.framework.scene import CUE, MUTED, WHITE, Scene, Sound, Text, texts
from psybci.framework.timebase import Timebase

SPEECH_S_A_CHARACTER = 0.08
_LINE_CHARACTERS = 54
_LINE_STEP = 0.06


def show(
    scene: Scene, n_frames: int, *events: Event, until: Callable[[Tick], bool] | None = None
) -> Frames[Tick]:
    """Hold a scene for some frames. A paradigm calls it with `yield from`.

    Parameters
    ----------
    scene : Scene
        The picture.
    n_frames : int
        For how long. It is shown for one at least.
    *events : Event
        They begin with the first frame.
    until : callable, optional
        Given each Tick. The scene ends early once it returns True.

    Returns
    -------
    Tick
        That of the last flip.

    Examples
    --------
    >>> next(show(Scene(), 6, Event("cue"))).events[0].name
    'cue'
    """
    tick = yield Frame(scene, events)
    rest = Frame(scene)
    for _ in range(n_frames - 1):
        if until and until(tick):
            break
        tick = yield rest
    return tick


def await_decision(scene: Scene, selection: int, *events: Event) -> Frames[Tick]:
    """Hold a scene until the decoder answers, or the EEG stops. Call it with `yield from`.

    Parameters
    ----------
    scene : Scene
        The picture.
    selection : int
        The selection to be answered.
    *events : Event
        They begin with the first frame.

    Returns
    -------
    Tick
        Its `decision` is the answer, unless it is `stalled`.

    Examples
    --------
    >>> next(await_decision(Scene(), 0, Event("trial_end", {"selection": 0}))).events[0].name
    'trial_end'
    """
    return wait(scene, lambda tick: tick.answers(selection) or tick.stalled, *events)


def wait(scene: Scene, until: Callable[[Tick], bool], *events: Event) -> Frames[Tick]:
    """Hold a scene until a condition is met. A paradigm calls it with `yield from`.

    Parameters
    ----------
    scene : Scene
        The picture.
    until : callable
        Given each Tick. The scene ends once it returns True.
    *events : Event
        They begin with the first frame.

    Returns
    -------
    Tick
        That of the last flip.

    Examples
    --------
    >>> next(wait(Scene(), lambda tick: "space" in tick.keys)).events
    ()
    """
    tick = yield Frame(scene, events)
    while not until(tick):
        tick = yield Frame(scene)
    return tick


def is_paused(tick: Tick) -> bool:
    return tick.paused


def add_sounds(frames: Frames[Tick], sounds: tuple[tuple[Sound, int], ...]) -> Frames[Tick]:
    """Yield the same frames, of which the first starts these sounds."""
    frame = replace(next(frames), more_sounds=sounds)
    try:
        while True:
            frame = frames.send((yield frame))
    except StopIteration as end:
        tick: Tick = end.value
        return tick


def hold_for_speech(
    hold: Callable[..., Frames[Tick]], scene: Scene, text: str, words: Words, timebase: Timebase
) -> Frames[Tick]:
    """Hold a scene for about as long as the text takes, so that no trial has speech in it."""
    n_frames = round((0.6 + SPEECH_S_A_CHARACTER * len(text)) * timebase.refresh_hz)
    frames = hold(scene, n_frames, Event("speech", {"text": text}))
    return add_sounds(frames, ((words.spoken(text), 0),))


class InstructionScreens:
    """The screens between trials: instructions, countdown, break, pause and farewell.

    Parameters
    ----------
    protocol : Protocol
        Its `pacing` and `words` are used.
    instructions : str
        The text to show first. A line of `---` starts a new page.
    timebase : Timebase
        The run's, from `Setup`.
    """

    def __init__(self, protocol: ParadigmProtocol, instructions: str, timebase: Timebase) -> None:
        pacing, words = protocol.pacing, protocol.words
        parts = re.split(r"(?m)^\s*-{3,}\s*$", instructions)
        self._instructions = []
        for number, part in enumerate(parts, 1):
            title = f"{words.welcome}  {number}/{len(parts)}" if len(parts) > 1 else words.welcome
            self._instructions.append(page(title, part, words.keys))
        self._waits = pacing.wait_for_key
        self._rest = page(words.rest, words.rest_detail, words.keys)
        self._paused = page(words.paused, "", words.paused_keys)
        self._stalled = page(words.paused, words.no_signal, words.stalled_keys)
        self._farewell = page(words.farewell, "", "")
        self._digits = [
            Scene((Text(words.ready, 0, 0.17, 0.045, MUTED), Text(str(n), 0, 0, 0.2, CUE)))
            for n in range(pacing.countdown_s, 0, -1)
        ]
        self._instruction_frames = timebase.frames("pacing.instructions_s", pacing.instructions_s)
        self._break_frames = timebase.frames("pacing.break_s", pacing.break_s)
        self._break_every = pacing.break_every
        self._second = round(timebase.refresh_hz)

    def stimuli_to_preload(self) -> list[Text]:
        """Return every text of these screens, for the paradigm's own method of this name."""
        pages = (*self._instructions, self._rest, self._paused, self._stalled, self._farewell)
        return texts(*pages, *self._digits)

    def opening(self) -> Frames[Tick]:
        """Show the instructions and the countdown."""
        for number, scene in enumerate(self._instructions):
            event = Event("instructions", {"page": number} if number else {})
            while True:
                if self._waits:
                    tick = yield from wait(scene, _is_cut_short, event)
                else:
                    tick = yield from show(
                        scene, self._instruction_frames, event, until=_is_cut_short
                    )
                if not tick.paused or (number == len(self._instructions) - 1 and not self._waits):
                    break
                # A pause must not cost the pages that are still to be read.
                yield from wait(
                    self._stalled if tick.stalled else self._paused,
                    lambda tick: not tick.paused,
                    Event("pause", {"stalled": tick.stalled}),
                )
        return (yield from self._count_down(tick))

    def reopening(self) -> Frames[Tick]:
        """Show a break and the countdown, to open a run that follows another."""
        tick = yield from show(self._rest, self._break_frames, Event("break"), until=_is_cut_short)
        return (yield from self._count_down(tick))

    def break_is_due(self, n_done: int) -> bool:
        return bool(self._break_every) and n_done % self._break_every == 0

    def between_trials(self, tick: Tick, n_done: int) -> Frames[Tick]:
        """Show a break, if one is due after `n_done` trials."""
        return (yield from self.reopening()) if self.break_is_due(n_done) else tick

    def wait_while_paused(self, tick: Tick) -> Frames[Tick]:
        """Show the pause screen and a countdown, if the run is paused. Pausing needs this call."""
        while tick.paused:
            events: tuple[Event, ...] = (Event("pause", {"stalled": tick.stalled}),)
            while tick.paused:
                tick = yield Frame(self._stalled if tick.stalled else self._paused, events)
                events = ()
            tick = yield from self._count_down(tick, Event("resume"))
        return tick

    def farewell(self, more_to_come: bool = False) -> Frames[Tick]:
        """Show the last screen of a run."""
        scene = self._rest if more_to_come else self._farewell
        return (yield from show(scene, 2 * self._second, Event("farewell")))

    def _count_down(self, tick: Tick, *events: Event) -> Frames[Tick]:
        if events and not self._digits:
            return (yield from show(Scene(), 1, *events))
        events = (*events, Event("countdown"))
        for digit in self._digits:
            if tick.paused:
                break
            tick = yield from show(digit, self._second, *events, until=is_paused)
            events = ()
        return tick


def _is_cut_short(tick: Tick) -> bool:
    return tick.paused or "space" in tick.keys


def page(title: str, body: str, footer: str) -> Scene:
    lines = []
    for paragraph in body.strip().splitlines():
        lines += textwrap.wrap(paragraph, _LINE_CHARACTERS) or [""]
    step = min(_LINE_STEP, 0.6 / max(len(lines), 1))
    top = (len(lines) * step + (0.05 if lines else 0)) / 2 + 0.03
    items = [Text(title, 0, top, 0.07, CUE, style="bold"), Text(footer, 0, -0.44, 0.026, MUTED)]
    for row, line in enumerate(lines):
        items.append(Text(line, 0, top - 0.11 - row * step, 0.64 * step, WHITE))
    return Scene(tuple(item for item in items if item.text))
