"""Images, looks and sounds, in a real window."""

import contextlib
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from PIL import Image, ImageGrab
from support import BRISK, plan_for, psybci_json, psybci_process, sets

from psybci.acquisition.lsl import transport as lsl
from psybci.framework.dry_run import play_calibration
from psybci.framework.scene import Sound
from psybci.sessions.frame_loop import play
from psybci.stimuli.opening import open_window
from psybci.stimuli.sheet import Painter
from psybci.stimuli.speaker import waveform

pytestmark = pytest.mark.usefixtures("screen")


def grab(box=None):
    return np.asarray(ImageGrab.grab(box, xdisplay=os.environ["DISPLAY"]))


class Camera:
    stalled = False

    def __init__(self):
        self.centres, self.markers = [], []

    def send(self, frame, time, markers):
        self.centres.append(tuple(grab()[300, 600].tolist()))
        self.markers += markers

    def outputs(self):
        return []


@pytest.mark.replication
def test_each_rsvp_image_is_shown_for_exactly_its_frames(tmp_path):
    (tmp_path / "targets").mkdir()
    colors = {f"{'targets/' * (n < 2)}{n}.png": (20 * n + 10, 200 - 10 * n, 90) for n in range(10)}
    for name, color in colors.items():
        Image.new("RGB", (64, 64), color).save(tmp_path / name)
    brief = (
        "images=10",
        "calibration.sequences=2",
        "image_s=0.05",
        "fixation_s=0.05",
        "decoder.window=0,0.1",
    )
    plan, camera = (
        plan_for(
            tmp_path, *BRISK[:2], *brief, f"calibration.folder={tmp_path}", protocol="gerson2006"
        ),
        Camera(),
    )
    with contextlib.closing(open_window(plan.protocol.screen, lsl.clock, paced=True)) as display:
        paradigm = plan.paradigm(60)
        display.prepare(paradigm.stimuli_to_preload())
        play(paradigm, display, camera, lambda marker: None)
    flashes = [marker for marker in camera.markers if marker.name == "flash"]
    named = {m.frame + n: colors[m.data["symbols"][0]] for m in flashes for n in range(3)}
    assert len(flashes) == 20
    assert {n: color for n, color in enumerate(camera.centres) if color in colors.values()} == named


@pytest.mark.parametrize("look", ["colour", "enlarge", "picture"])
def test_looks_change_only_their_key(look, tmp_path):
    Image.new("RGB", (30, 30), (250, 0, 200)).save(tmp_path / "face.png")
    plan = plan_for(tmp_path, f"look={look}", f"picture={tmp_path / 'face.png'}")
    paradigm, pictures = plan.paradigm(60), []
    with contextlib.closing(open_window(plan.protocol.screen, lsl.clock, paced=True)) as display:
        display.prepare(paradigm.stimuli_to_preload())
        for scene in (paradigm.rest(), paradigm.view.flash(paradigm.rest(), ["A"])):
            display.show(scene)
            pictures.append(grab())
    changed = (pictures[0] != pictures[1]).any(axis=2)
    height, width = (np.ptp(places) for places in np.nonzero(changed))
    brightest = {"colour": (89, 217, 128), "enlarge": (255, 255, 255), "picture": (250, 0, 200)}[
        look
    ]
    assert np.abs(pictures[1][changed].astype(int) - brightest).max(axis=1).min() <= 1
    assert width < 94 and (height > 48) == (look != "colour")


def test_a_wav_file_keeps_its_pitch_and_length(tmp_path):
    soundfile.write(
        tmp_path / "a.wav", np.sin(2 * np.pi * 500 * np.arange(11_025) / 22_050), 22_050
    )
    wave = waveform(Sound(str(tmp_path / "a.wav"), 0, 0))
    assert len(wave) == 24_000 and np.abs(np.fft.rfft(wave)).argmax() == 250


SCHEDULED = """
import json, statistics, sys
from pathlib import Path
from psybci.acquisition.lsl import transport as lsl
from psybci.core.options import RunOptions
from psybci.sessions.frame_loop import play
from psybci.sessions.plan import make_plan
from psybci.stimuli.opening import open_window

plan = make_plan("sellers2006", RunOptions(display="paced", seed=1, settings=sys.argv[1:]))
display, paradigm, lags = open_window(plan.protocol.screen, lsl.clock, True), plan.paradigm(60), []
display.prepare(paradigm.stimuli_to_preload())
tracks = {sound.text.upper(): track for sound, track in display.speaker.tracks.items()}

class Link:
    stalled, outputs, flips = False, list, {}
    def send(self, frame, time, markers):
        self.flips[frame] = time
        for flash in (m for m in markers if m.name == "flash"):
            start = tracks[flash.data["symbols"][0]].status["RequestedStartTime"]
            # When the flash would have come, had a busy machine dropped no frame before it.
            # Such a machine also notices a flip late, so this goes by the timer's own slots.
            lead, zero = flash.data["sound_lead"], display._pacer._start
            due = zero + (int(60 * (self.flips[frame - lead] - zero)) + lead) / 60
            # A flip ends some time after its slot, and that is when a flash has come.
            due += statistics.median((t - zero) % (1 / 60) for t in [*self.flips.values()][-60:])
            lags.append(start - display.speaker.now() + lsl.clock() - due)

play(paradigm, display, Link(), lambda marker: None)
display.close()
print(json.dumps(lags))
"""


def with_alsa(folder, config):
    (folder / "alsa.conf").write_text(config)
    return {**os.environ, "ALSA_CONFIG_PATH": str(folder / "alsa.conf")}


@pytest.mark.live
def test_sounds_are_scheduled_to_their_flips(tmp_path):
    brief = (
        "sound=true",
        "calibration.text=no",
        "calibration.repetitions=3",
        "flash_s=0.1",
        "gap_s=0.15",
    )
    silent_card = with_alsa(tmp_path, "pcm.!default { type null }")
    printed = subprocess.check_output(
        [sys.executable, "-c", SCHEDULED, *BRISK, *brief], env=silent_card, cwd=tmp_path
    )
    lags = json.loads(printed.splitlines()[-1])
    assert len(lags) == 12 and np.median(np.abs(lags)) < 0.002


def test_no_audio_device_is_a_clear_error(tmp_path):
    options = ("--display", "paced", "--out", tmp_path / "out", *sets("sound=true"))
    done = psybci_process("run", "sellers2006", *options, env=with_alsa(tmp_path, ""))
    assert (
        done.returncode == 2
        and "no audio device" in done.stderr
        and not (tmp_path / "out").exists()
    )


def test_pictures_keep_alpha_depth_shape_and_size_in_the_window_and_on_the_sheet(tmp_path):
    ring = np.zeros((200, 200, 4), "u1")
    ring[50:150, 50:150, 3] = 255
    files = {
        "alpha.png": ring,
        "wide.png": np.full((50, 200), 255, "u1"),
        "small.png": np.full((100, 100), 255, "u1"),
        "float.tif": np.full((200, 200), 0.8, "f4"),
        "deep.tif": np.full((200, 200), 230, "i4"),
        "16.png": np.full((200, 200), 50 * 257, "u2"),
    }
    for name, pixels in files.items():
        Image.fromarray(pixels).save(tmp_path / name)
    rows = [f"{'nontarget' if n else 'target'},{name}" for n, name in enumerate(files)]
    (tmp_path / "t.csv").write_text("\n".join(["condition,image", *rows]))
    # 20 degrees at this distance are 0.5 of the height, or 360 pixels.
    rig = ("screen.distance_cm=56.7128", "screen.height_cm=40", "pictures.size_deg=20")
    given = (f"stimuli.table={tmp_path / 't.csv'}", "background=#808080", "order=listed", *rig)
    given += (*BRISK[:2], "min_gap=0", "calibration.blocks=1")
    protocol = plan_for(tmp_path, *given, protocol="oddball").protocol
    painter, found = Painter(protocol.screen, protocol.appearance.palette()), []
    with contextlib.closing(open_window(protocol.screen, lsl.clock, paced=True)) as display:
        display.apply_theme(protocol.screen, protocol.appearance.palette())
        for frame in play_calibration(protocol, 60):
            loading = frame.scene if frame.scene.upcoming else locals().get("loading")
            if frame.scene.image and frame.events and frame.events[0].name == "stimulus":
                while not (display.show(loading) and display.loaded):
                    pass
                display.show(frame.scene)
                seen = grab().astype(int)
                ys, xs = np.nonzero(np.abs(seen[..., 0] - 128) > 40)
                found.append((np.ptp(xs) + 1, np.ptp(ys) + 1, seen[360, 640, 0]))
                drawn = painter.paint(frame.scene, loading.image_sizes)
                assert np.abs(seen - np.asarray(drawn)).max() <= 2
    assert found == [
        *((180, 180, 0), (360, 90, 255), (180, 180, 255)),
        *((360, 360, 204), (360, 360, 230), (360, 360, 50)),
    ]
    sheet = psybci_json(
        "protocols", "oddball", "--preview", "-o", tmp_path / "s.html", *sets(*given)
    )
    grey, share = (128 / 255) ** 2.2, 180**2 / 1280 / 720
    assert sheet["conditions"][0]["luminance"] == pytest.approx(grey * (1 - share), rel=1e-3)
    assert (tmp_path / "s.html").read_text(encoding="utf-8").count("<img") == 6
