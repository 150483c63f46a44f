"""Flicker on a simulated screen, whose true refreshes are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import plan_for

from psybci.framework.paradigm import Tick
from psybci.framework.scene import BLANK
from psybci.framework.timebase import RefreshGrid
from psybci.sessions.frame_loop import play
from psybci.stimuli.display import NoDisplay

RATES = [59.94, 60, 120, 144, 240]
DELAY_S = 0.001


def flips(hz, seconds, jitter_s=2e-4, dropped=0.0, late=0.02, seed=0):
    """Each flip's refresh, the time of each refresh, and when each flip was noticed.

    The screen is 300 ppm faster than `hz`, and slows by 50 ppm as it warms.
    """
    rng, n = np.random.default_rng(seed), round(seconds * hz)
    times = 5000 + np.cumsum((1 - 3e-4 + 5e-5 * np.linspace(0, 1, n)) / hz)
    shown = np.flatnonzero((rng.random(n) >= dropped) | (np.arange(n) == 0))
    noise = rng.normal(0, jitter_s, len(shown))
    # After a drop, a flip that is a fifth of a period early could as well be a late one.
    after_drop = np.diff(shown, prepend=0) > 1
    noise[after_drop] = noise[after_drop].clip(min=-0.15 / hz)
    held = (rng.random(len(shown)) < late) & (shown > 0)
    noise[held] = rng.uniform(0, 0.7 / hz, held.sum())
    return shown, times, times[shown] + DELAY_S + noise


def frames_of(paradigm, noticed):
    frames = paradigm.light.show(BLANK, [0], 10**9)
    return [next(frames), *(frames.send(Tick(time)) for time in noticed[:-1].tolist())]


@pytest.mark.parametrize("hz", RATES)
def test_an_hour_has_no_skipped_or_repeated_refresh(hz):
    shown, times, noticed = flips(hz, 3600, max(2e-4, 0.06 / hz), dropped=0.001)
    grid = RefreshGrid(hz)
    counted, predicted = [], []
    for time in noticed.tolist():
        counted.append(grid.follow(time))
        predicted.append(grid.time_of(counted[-1] + 1))
    np.testing.assert_array_equal(counted, shown)
    error = (predicted[:-1] - times[shown[:-1] + 1])[200:]
    assert np.abs(error - np.median(error)).max() < 0.04 / hz


@pytest.mark.parametrize("first_late", [0, 0.4, 0.7])
@pytest.mark.parametrize(("late", "n_late"), [(0.9, 1), (0.6, 40)])
def test_flips_that_are_noticed_very_late_leave_no_shift(first_late, late, n_late):
    noticed, grid = np.arange(1000.0), RefreshGrid(60)
    noticed[0] += first_late
    noticed[500 : 500 + n_late] += late
    counted = np.array([grid.follow(time) for time in noticed / 60])
    assert set(np.flatnonzero(counted != np.arange(1000))) <= {500}


@pytest.mark.parametrize("hz", RATES)
def test_a_wave_keeps_its_frequency_and_phase_by_the_clock(hz, tmp_path):
    paradigm = plan_for(tmp_path, "gamma=1", protocol="middendorf2000").paradigm(hz)
    shown, times, noticed = flips(hz, 60, dropped=0.002)
    greys = np.array([frame.scene.tints[0][0] for frame in frames_of(paradigm, noticed)])
    wave = 0.5 + 0.5 * np.sin(2 * np.pi * 17.56 * (times[shown] - noticed[0] + DELAY_S))
    # The picture that missed its refresh is wrong. By the measured rate, all would be 110° off.
    on_time = np.diff(shown, prepend=-1) == 1
    assert not on_time.all() and np.abs(greys - wave)[on_time].max() < 0.05


@pytest.mark.parametrize("hz", RATES)
def test_a_code_tells_of_each_dropped_frame_and_of_no_other(hz, tmp_path):
    paradigm = plan_for(tmp_path, protocol="thielen2021").paradigm(hz)
    shown, _, noticed = flips(hz, 10, dropped=0.01)
    frames = frames_of(paradigm, noticed)
    told = [tuple(e.data.values()) for f in frames for e in f.events if e.name == "late_frame"]
    drops = np.flatnonzero(np.diff(shown[:-1]) > 1)
    assert told and told == [(shown[n] + 1, shown[n + 1]) for n in drops]
    bits = np.array([*paradigm.light.codes[0]], float)
    meant_for = np.r_[0, shown[:-1] + 1] // paradigm.light.frames_a_bit
    assert [f.scene.tints[0][0] for f in frames] == bits[meant_for % len(bits)].tolist()


def test_a_sound_is_scheduled_for_its_refresh_though_a_flip_was_noticed_late(tmp_path):
    class Held(NoDisplay):
        def show(self, scene):
            return super().show(scene) + 0.01 * (self._flips > 100 and self._flips % 7 == 0)

        def schedule(self, sound, time):
            due.append(60 * time)

    due, link = [], SimpleNamespace(stalled=False, outputs=list, send=lambda *_: 0)
    paradigm = plan_for(tmp_path, "calibration.text=A", protocol="furdea2009").paradigm(60)
    play(paradigm, Held(60), link, lambda marker: None)
    assert len(due) > 20 and np.abs(due - np.round(due)).max() < 0.05
