"""The participant's PsychoPy window. This is where a marker gets its time."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any

import pyglet
from psychopy import event, logging, monitors, visual
from pyglet import gl

from psybci.acquisition.rig.settings import Screen
from psybci.errors import PsybciError
from psybci.framework.scene import (
    BACKGROUND,
    BLACK,
    BLANK,
    Box,
    Device,
    Look,
    Palette,
    Scene,
    Sound,
    apply_palette,
    normalise_key,
    texts,
)
from psybci.stimuli.desktop import Desktop
from psybci.stimuli.devices import Devices
from psybci.stimuli.display import DEFAULT_HZ, Clock, Display, Inputs, Pacer, measure_refresh
from psybci.stimuli.renderer import Gallery, Renderer
from psybci.stimuli.speaker import Speaker
from psybci.stimuli.systems import limit_swap_wait, raise_priority


class Window(Display):
    """A PsychoPy window that is locked to the monitor's refresh, or with `paced` to `clock`."""

    def __init__(self, screen: Screen, clock: Clock, paced: bool) -> None:
        logging.console.setLevel(logging.ERROR)
        found = pyglet.canvas.get_display().get_screens()
        if screen.monitor >= len(found):
            sizes = ", ".join(f"{i} ({s.width} x {s.height})" for i, s in enumerate(found))
            raise PsybciError(f"There is no monitor {screen.monitor}. Found: {sizes}.")
        whole = (found[screen.monitor].width, found[screen.monitor].height)
        self._clock = clock
        self._flip_time = 0.0
        self._closed_by_user, self._typed, self._newly_typed = False, "", ""
        self._settings = contextlib.ExitStack()
        self.speaker: Speaker | None = None
        self._gallery: Gallery | None = None
        self.psychopy = visual.Window(
            size=whole if screen.fullscreen else tuple(map(min, screen.size, whole)),
            fullscr=screen.fullscreen,
            screen=screen.monitor,
            monitor=monitors.Monitor("psybci", autoLog=False),
            title="psybci",
            units="height",
            color=BLACK,
            colorSpace="rgb1",
            allowGUI=not screen.fullscreen,
            winType="pyglet",
            checkTiming=False,
            autoLog=False,
        )
        try:
            self.psychopy.mouseVisible = not screen.fullscreen
            self.psychopy.winHandle.push_handlers(on_close=self._on_close, on_text=self._on_text)
            self._desktop = Desktop(self.psychopy.winHandle)
            self._settings.callback(self._desktop.close)
            self._desktop.bring_forward()
            self.apply_theme(screen, {})
            self._gallery = Gallery(self.psychopy, self.renderer.scale)
            self._settings.enter_context(
                limit_swap_wait(self.psychopy.backend, lambda: self._flip_time)
            )
            self._has_priority = self._settings.enter_context(raise_priority())
            self._pacer = None
            if paced:
                self.psychopy.winHandle.set_vsync(False)
                self.refresh_hz = screen.refresh_hz or DEFAULT_HZ
                self._pacer = Pacer(self.refresh_hz, clock)
            else:
                self.refresh_hz = measure_refresh(
                    self._flip, clock, screen.refresh_hz, _read_mode_hz(found[screen.monitor])
                )
        except BaseException:
            self.close()
            raise

    def describe(self) -> dict[str, object]:
        return {
            "pixels": [int(side) for side in self.psychopy.frameBufferSize],
            "gl_renderer": gl.gl_info.get_renderer(),
            "priority": self._has_priority,
            "composed": self._desktop.composed,
            "stays_awake": self._desktop.stays_awake,
        }

    @property
    def keeps_time(self) -> bool:
        return not self._pacer and not self._desktop.composed

    @property
    def focused(self) -> bool:
        return self._desktop.focused

    @property
    def loaded(self) -> bool:
        return not self._gallery or self._gallery.loaded

    def schedule(self, sound: Sound, time: float) -> None:
        if self.speaker:
            self.speaker.play(sound, time - self._clock())

    def sound_start(self, sound: Sound) -> float | None:
        ago_s = self.speaker.started_ago_s(sound) if self.speaker else None
        return None if ago_s is None else self._clock() - ago_s

    def apply_theme(self, screen: Screen, palette: Palette) -> None:
        self.psychopy.color = list(apply_palette(BACKGROUND, palette))
        self.renderer = Renderer(self.psychopy, screen, palette)
        # PsychoPy clears to a new colour only after the next flip.
        self.psychopy.clearBuffer()

    def prepare(self, looks: Iterable[Look], waiting: Scene = BLANK) -> None:
        looks = [*looks, *texts(waiting)]
        self.renderer.prepare(look for look in looks if not isinstance(look, Sound))
        if self.speaker:
            self.speaker.close()
            self.speaker = None
        if sounds := [look for look in looks if isinstance(look, Sound)]:
            self.speaker = Speaker(sounds)
        # The first draws compile shaders and upload the texture.
        for _ in range(3):
            self.show(Scene((Box(0, 0, 0.5, 0.5, BACKGROUND), *waiting.items)))
        self.keys()

    def show(self, scene: Scene) -> float:
        if self.speaker:
            self.speaker.play_what_is_ready()
        if self._gallery and scene.upcoming:
            self._gallery.load(scene.upcoming, scene.image_sizes)
        if self._gallery and scene.image:
            self._gallery.draw(scene.image)
        self.renderer.draw(scene)
        if self._pacer:
            gl.glFinish()
            self._pacer.wait()
        return self._flip()

    def keys(self) -> list[str]:
        pressed = [normalise_key(key) for key in event.getKeys()]
        typed, self._newly_typed = self._newly_typed, ""
        # A layout may need Shift for a character. A key that is held types, but is not pressed.
        if any(not key.startswith("num_") for key in pressed):
            pressed += [
                key for key in dict.fromkeys(map(normalise_key, typed)) if key not in ("", *pressed)
            ]
        return [*pressed, "escape"] if self._closed_by_user else pressed

    def inputs(self, devices: Sequence[Device]) -> Inputs:
        return Devices(self.psychopy, devices, self._clock)

    def typed(self) -> str:
        text, self._typed = self._typed, ""
        return text

    def hidden(self) -> contextlib.AbstractContextManager[None]:
        return self._desktop.hidden()

    def close(self) -> None:
        for part in (self.speaker, self._gallery):
            if part:
                part.close()
        self._settings.close()
        self.psychopy.close()

    def _flip(self) -> float:
        self.psychopy.callOnFlip(self._stamp)
        self.psychopy.flip()
        self._desktop.stay_awake()
        return self._flip_time

    def _stamp(self) -> None:
        # Read here, not passed in: callOnFlip evaluates its arguments before the flip.
        self._flip_time = self._clock()

    def _on_close(self) -> bool:
        self._closed_by_user = True
        return True

    def _on_text(self, text: str) -> None:
        self._typed = (self._typed + text)[-200:]
        self._newly_typed += text


def _read_mode_hz(screen: Any) -> float:
    """Return the rate that the system has set, or 0 if it does not tell."""
    try:
        return float(screen.get_mode().rate or 0)
    except Exception:  # pyglet fails in another way on each system
        return 0.0
