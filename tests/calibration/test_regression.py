"""Behaviour from files and streams, and what is predicted of it."""

import mne
import numpy as np
import pytest

from psybci import api
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.lsl.xdf import XdfWriter
from psybci.core.recording import Series
from psybci.errors import PsybciError

SFREQ = 400
TIMES = np.arange(60 * SFREQ) / SFREQ
FORCE = np.interp(TIMES, np.arange(61), np.random.default_rng(0).uniform(0, 1, 61))


def ecog(force):
    """In microvolts. The first contact's power follows the force."""
    noise = 10 * np.random.default_rng(1).standard_normal((4, len(TIMES)))
    noise[0] *= 1 + 2 * force
    return noise


def fif(path, force, **others):
    info = mne.create_info(
        ["G1", "G2", "G3", "G4", *others], SFREQ, ["ecog"] * 4 + ["misc"] * len(others)
    )
    mne.io.RawArray(np.vstack([1e-6 * ecog(force), *others.values()]), info, verbose="error").save(
        path, verbose="error"
    )
    return path


def test_a_force_channel_is_predicted_only_where_the_signal_follows_it(tmp_path):
    found = [
        api.calibrate(
            [fif(tmp_path / f"{n}_raw.fif", force, Force=FORCE)],
            tmp_path / f"{n}.json",
            family="regression",
        )
        for n, force in enumerate((FORCE, FORCE[::-1]))
    ]
    assert found[0]["above_chance"] and found[0]["r_by_output"]["Force"] > 0.7
    assert found[1]["above_chance"] is False


@pytest.mark.parametrize(
    ("others", "classes", "cause"),
    [
        ({}, (), "has: nothing"),
        ({"Force": FORCE, "Angle": FORCE}, (), "--classes.*Force, Angle"),
        ({"Force": FORCE}, ("grip",), "no behaviour named 'grip'"),
        ({"Force": 0 * FORCE}, ("force",), "never changes"),
    ],
)
def test_unfit_behaviour_is_refused(others, classes, cause, tmp_path):
    with pytest.raises(PsybciError, match=cause):
        api.calibrate(
            [fif(tmp_path / "a_raw.fif", FORCE, **others)],
            tmp_path / "m",
            family="regression",
            classes=classes,
        )


def test_a_stream_at_its_own_rate_and_clock_is_predicted(tmp_path):
    xdf = XdfWriter(tmp_path / "a.xdf")
    contacts = tuple(Channel(f"G{n}", "EEG", "microvolts") for n in range(1, 5))
    xdf.add_stream(1, Header("amp", "EEG", contacts, SFREQ, "float32", "a").to_xml())
    xdf.add_stream(
        2, Header("glove", "Force", (Channel("grip", "", ""),), 40, "float32", "b").to_xml()
    )
    xdf.add_samples(1, ecog(FORCE).T.astype("f4"), 100 + TIMES)
    xdf.add_samples(2, FORCE[::10, None].astype("f4"), 500 + TIMES[::10])
    for stream, first, offset in ((1, 100, 0), (2, 500, -400)):
        for second in range(0, 60, 5):
            xdf.add_clock_offset(stream, first + second, offset)
    xdf.close()
    assert (
        api.calibrate([tmp_path / "a.xdf"], tmp_path / "m", family="regression")["r_by_output"][
            "glove"
        ]
        > 0.7
    )


def test_nothing_is_made_up_where_a_stream_was_lost():
    series = Series(np.array([0, 0.1, 0.2, 5, 5.1]), np.array([0, 1, np.nan, 4, 6]))
    assert series.at(np.array([-1, 0.05, 2, 5.05, 9])) == pytest.approx(
        [np.nan, 0.5, np.nan, 5, np.nan], nan_ok=True
    )
