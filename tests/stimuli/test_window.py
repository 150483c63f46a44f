"""The window as the X server shows it."""

import contextlib
import json
import os

import numpy as np
import pylsl
import pytest
from PIL import Image, ImageDraw, ImageFont, ImageGrab
from support import BRISK, plan_for

from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.lsl.outlets import Outlets
from psybci.acquisition.rig.settings import Screen
from psybci.errors import PsybciError
from psybci.framework.paradigm import Tick
from psybci.framework.scene import WHITE, Scene, Text
from psybci.paradigms.cvep.protocol import render_codes
from psybci.sessions.frame_loop import play
from psybci.stimuli.fonts import find_font
from psybci.stimuli.opening import open_window

pytestmark = pytest.mark.usefixtures("screen")

GRID_TOP = 130


def grab():
    return np.asarray(ImageGrab.grab(xdisplay=os.environ["DISPLAY"]).convert("L"))


def window(screen):
    return contextlib.closing(open_window(screen, lsl.clock, paced=True))


def bands(ink):
    """The stretches that hold ink, with gaps of a few pixels closed."""
    at = np.flatnonzero(ink)
    return [
        slice(part[0], part[-1] + 1) for part in np.split(at, np.flatnonzero(np.diff(at) > 12) + 1)
    ]


def cells(picture, grid):
    """Each key's pixels, found from the picture alone and named in reading order."""
    ink = picture > 30
    ink[:GRID_TOP] = False
    rows, columns = bands(ink.any(axis=1)), bands(ink.any(axis=0))
    return {
        symbol: (row, column)
        for row, symbols in zip(rows, grid, strict=True)
        for column, symbol in zip(columns, symbols, strict=True)
    }


class Camera(Outlets):
    """Sends markers over LSL as a run does, and photographs the screen after every flip."""

    stalled = False

    def __init__(self):
        super().__init__()
        self.pictures, self.times, self.taken = [], [], []

    def send(self, frame, time, markers):
        super().send(frame, time, markers)
        self.pictures.append(grab())
        self.times.append(time)
        self.taken.append(lsl.clock())

    def outputs(self):
        return []


@pytest.mark.parametrize(("hz", "lit_frames"), [(60, 6), (144, 14)])
def test_the_keys_lit_are_those_the_marker_names_for_exactly_its_frames(hz, lit_frames, tmp_path):
    overrides = ("calibration.text=K", "calibration.repetitions=1", "decoder.window=0,0.1")
    overrides += ("screen.size=1280,720",)
    plan = plan_for(tmp_path, *BRISK, *overrides, "screen.photodiode=top-left", f"refresh_hz={hz}")
    camera = Camera()
    inlet = pylsl.StreamInlet(lsl.find_own(camera.markers_id), recover=False)
    inlet.open_stream(10)
    with window(plan.protocol.screen) as display:
        paradigm = plan.paradigm(hz)
        display.prepare(paradigm.stimuli_to_preload())
        assert play(paradigm, display, camera, lambda marker: None)
    texts, stamps = inlet.pull_chunk(1.0)
    markers = [json.loads(text) for (text,) in texts]
    flashes = [marker for marker in markers if marker["event"] == "flash"]
    assert len(flashes) == 12

    named = [set() for _ in camera.pictures]
    for flash in flashes:
        for frame in range(flash["frame"], flash["frame"] + lit_frames):
            named[frame] = set(flash["symbols"])
    keys = cells(camera.pictures[flashes[0]["frame"] - 1], plan.protocol.matrix.grid)
    first, last = (
        next(m["frame"] for m in markers if m["event"] == e) for e in ("cue", "farewell")
    )
    for frame in range(first, last):
        picture = camera.pictures[frame]
        assert {s for s, cell in keys.items() if picture[cell].max() > 240} == named[frame], frame
        assert picture[:50, :50].mean() == (255 if named[frame] else 0), frame
    cued = {s for s, cell in keys.items() if camera.pictures[first][cell].max() > 150}
    assert cued == {"K"}
    assert not camera.pictures[markers[-1]["frame"]].any()

    # A stamp falls after the last look at the old picture, and before the first at the new.
    for marker, stamp in zip(markers[2:], stamps[2:], strict=True):
        assert camera.taken[marker["frame"] - 1] < stamp < camera.taken[marker["frame"]]
        assert stamp == camera.times[marker["frame"]]


class SteppedClock:
    """Advances only as it is read, so that the only dropped frames are those a test asks for."""

    now = 0.0

    def __call__(self):
        self.now += 1e-4
        return self.now


@pytest.mark.parametrize(
    ("protocol", "waveform", "hz", "gamma"),
    [
        ("ssvep-keypad", "sine", 60, 2.2),
        ("ssvep-keypad", "square", 144, 2.2),
        ("chen2015", "sine", 120, 1.8),
    ],
)
def test_each_key_flickers_at_its_frequency_and_phase(protocol, waveform, hz, gamma, tmp_path):
    overrides = (
        *BRISK[:3],
        "flicker_s=3",
        f"waveform={waveform}",
        f"refresh_hz={hz}",
        f"gamma={gamma}",
    )
    plan, clock = plan_for(tmp_path, *overrides, protocol=protocol), SteppedClock()
    paradigm, times, greys = plan.paradigm(hz), [], []
    with contextlib.closing(open_window(plan.protocol.screen, clock, paced=True)) as display:
        display.show(Scene(paradigm.view.keys))
        tiles = cells(grab(), plan.protocol.matrix.grid).values()
        corners = tuple(np.transpose([(row.start + 4, column.start + 4) for row, column in tiles]))
        frames = paradigm.frames()
        frame = next(frames)
        while "flicker_end" not in (names := [event.name for event in frame.events]):
            clock.now += 2 / hz * (len(times) == 20)
            time = display.show(frame.scene)
            if times or "flicker" in names:
                times.append(time)
                greys.append(grab()[corners])
            frame = frames.send(Tick(time))
    assert len(times) == 3 * hz - 2

    times, light = np.array(times) - times[0], (np.array(greys) / 255) ** gamma
    for code, series in zip(plan.protocol.codes(), light.T, strict=True):

        def fit(frequency, series=series):
            turns = 2 * np.pi * frequency * times
            return np.linalg.lstsq(np.c_[np.sin(turns), np.cos(turns), turns**0], series)

        coarse = min(np.arange(5, 25, 0.1), key=lambda f: fit(f)[1][0])
        frequency = min(coarse + np.arange(-0.1, 0.1, 0.002), key=lambda f: fit(f)[1][0])
        sine, cosine, _ = fit(frequency)[0]
        assert abs(frequency - code.frequency) < 0.02, code
        assert abs(np.angle((sine + 1j * cosine) / np.exp(1j * code.phase), deg=True)) < 5, code
        if waveform == "sine":
            # Only the frame that came late is wrong. A wrong gamma would spoil them all.
            expected = 0.5 + 0.5 * np.sin(2 * np.pi * code.frequency * times + code.phase)
            assert np.delete(np.abs(series - expected), 20).max() < 0.02


def test_the_stamp_is_read_after_the_new_picture_is_up():
    seen = []

    def clock():
        seen.append(grab().max())
        return lsl.clock()

    with contextlib.closing(open_window(Screen(), clock, paced=True)) as display:
        display.show(Scene())
        seen.clear()
        display.show(Scene((Text("A", 0, 0, 0.2, WHITE),)))
    assert seen[-1] == 255 and not any(seen[:-1])


def test_each_key_shows_its_own_symbol(tmp_path):
    overrides = ('rows=["Ж é 7 Ω", "ß ♥ ش ⌫"]', "space=", "online.text=7", "calibration.text=7")
    plan = plan_for(tmp_path, *overrides, "fullscreen=true")
    keys = plan.paradigm(60).view.keys
    with window(plan.protocol.screen) as display:
        display.show(Scene(keys))
        picture = grab()

    def shape(ink):
        image = Image.fromarray(ink)
        return np.asarray(image.crop(image.getbbox()).resize((24, 24)), float).ravel()

    def drawn(symbol):
        image = Image.new("L", (200, 200))
        ImageDraw.Draw(image).text(
            (40, 40), symbol, 255, ImageFont.truetype(find_font(symbol, "bold"), 90)
        )
        return shape(np.asarray(image))

    for symbol, cell in cells(picture, plan.protocol.matrix.grid).items():
        assert np.corrcoef(shape(picture[cell]), drawn(symbol))[0, 1] > 0.9, symbol


def test_a_screen_without_vsync_is_refused():
    with pytest.raises(PsybciError, match=r"not locked to a steady refresh.*--display paced"):
        open_window(Screen(), lsl.clock, paced=False)


def test_a_missing_monitor_font_or_glyph_is_named():
    with pytest.raises(PsybciError, match=r"no monitor 3\. Found: 0 \(1280 x 720\)"):
        open_window(Screen(monitor=3), lsl.clock, paced=True)
    with pytest.raises(PsybciError, match="'Nonesuch' is neither a file nor an installed font"):
        find_font("A", "bold", "Nonesuch")
    with pytest.raises(PsybciError, match=r"U\+10FF00"):
        find_font("A\U0010ff00", "bold")


def test_each_key_shows_its_code_also_after_a_dropped_frame(tmp_path):
    plan, clock = plan_for(tmp_path, *BRISK[:3], protocol="thielen2021"), SteppedClock()
    paradigm, shown, late = plan.paradigm(60), {}, []
    with contextlib.closing(open_window(plan.protocol.screen, clock, paced=True)) as display:
        display.show(Scene(paradigm.view.keys))
        tiles = cells(grab(), plan.protocol.matrix.grid).values()
        corners = tuple(np.transpose([(row.start + 4, column.start + 4) for row, column in tiles]))
        frames, onset = paradigm.frames(), None
        frame = next(frames)
        while len(shown) < 126:
            clock.now += 2 / 60 * (len(shown) == 20)
            time = display.show(frame.scene)
            events = {event.name: event.data for event in frame.events}
            late += [tuple(events["late_frame"].values())] if "late_frame" in events else []
            if onset := onset or ("flicker" in events and time):
                shown[round(60 * (time - onset))] = grab()[corners] / 255
            frame = frames.send(Tick(time))
    expected = render_codes(paradigm.task().rule["codes"], 130, late=late)
    assert late == [(20, 22)]
    np.testing.assert_array_equal(np.transpose([*shown.values()]), expected[:, [*shown]])
