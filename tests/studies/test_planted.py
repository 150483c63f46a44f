"""`psybci paper` on studies with a planted truth, spoilt as labs spoil them."""

import json
import os
import runpy
import shutil
import tempfile
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from planted_study import CAP, SFREQ, as_raw, imagery, oddball, read_methods, read_table, save

from psybci import api
from psybci.errors import PsybciError
from psybci.paradigms.ssvep.group_response import FlickerResponse

pytestmark = pytest.mark.slow

SPOILERS = (
    "missed visit",
    "marked",
    "dead",
    "stuck",
    "copy",
    "other cap",
    "odd names",
    "no signal",
)
LABELS = (("9", "10"), ("baseline", "post"), ("1", "2"), ("zebra", "apple"))
# The filter takes a little of the planted plateau.
TOLERANCE = 0.25


def write_plan(folder, text):
    (folder / "plan.toml").write_text(f"[analysis]\n{text}", encoding="utf-8")
    return folder / "plan.toml"


def spoil(raw, spoiler, site):
    if spoiler == "marked":
        raw.apply_function(lambda x: -3 * x, site).info["bads"] = [site]
    elif spoiler == "dead":
        raw.apply_function(lambda x: 0 * x, site)
    elif spoiler == "stuck":
        raw.apply_function(lambda x: np.r_[x[: -len(x) // 4], np.full(len(x) // 4, x[0])])
    elif spoiler == "other cap":
        raw.drop_channels(["Oz"]).reorder_channels(raw.ch_names[::-1]).resample(2 * SFREQ)
    elif spoiler == "odd names":
        raw.rename_channels({name: f"EEG{n}" for n, name in enumerate(raw.ch_names)})
    elif spoiler == "no signal":
        raw.apply_function(lambda x: 1e4 * x)
    return raw


def build(folder, rng, make, truth, sizes, labels, spoilers):
    """Return the planted size of each visit that should be analysed."""
    people = [
        (f"{group}{n}", group) for group, size in zip("ab", sizes, strict=True) for n in range(size)
    ]
    groups = "".join(f"sub-{subject}\t{group}\n" for subject, group in people)
    (folder / "participants.tsv").write_text(f"participant_id\tgroup\n{groups}")
    faults = dict(zip(rng.permutation([s for s, _ in people]), spoilers, strict=False))
    planted = []
    for subject, group in people:
        own, spoiler, month = rng.normal(0, 0.15), faults.get(subject), rng.integers(1, 11)
        for visit, label in enumerate(labels, 1):
            if spoiler == "missed visit" and visit == 1:
                continue
            size = truth(group, visit) + own + rng.normal(0, 0.1)
            path = save(spoil(make(rng, size), spoiler, "Pz"), folder, subject, label)
            if spoiler == "copy":
                shutil.copy(path, path.with_name(path.name.replace("_eeg", "_run-2_eeg")))
            if spoiler not in ("odd names", "no signal"):
                planted.append({"subject": subject, "group": group, "visit": visit, "size": size})
        if labels[0] == "zebra":
            dates = f"ses-apple\t2020-{month + 1:02}-01\nses-zebra\t2020-{month:02}-01\n"
            table = folder / f"sub-{subject}" / f"sub-{subject}_sessions.tsv"
            table.write_text(f"session_id\tacq_time\n{dates}")
    return pd.DataFrame(planted)


# The first that is drawn is the simplest: no effect, nothing spoilt, and sessions 9 and 10.
@settings(max_examples=int(os.environ.get("PSYBCI_TEST_STUDIES", 2)))
@given(
    seed=st.integers(0, 10_000),
    kind=st.sampled_from(["amplitude", "side"]),
    size=st.sampled_from([-3.0, 0.0, 2.0]),
    effect=st.sampled_from(["none", "visit", "group × visit"]),
    sizes=st.tuples(st.integers(5, 6), st.integers(5, 8)),
    labels=st.sampled_from(LABELS),
    spoilers=st.lists(st.sampled_from(SPOILERS), max_size=5, unique=True),
)
@example(1, "amplitude", 2.0, "group × visit", (5, 8), LABELS[3], SPOILERS)
@example(2, "side", -3.0, "visit", (5, 8), LABELS[1], SPOILERS)
def test_the_truth_comes_back_with_the_right_n(seed, kind, size, effect, sizes, labels, spoilers):
    def truth(group, visit):
        grows = effect == "visit" or (effect == "group × visit" and group == "b")
        return size + 1.5 * (visit - 1) * grows

    with tempfile.TemporaryDirectory() as name:
        folder, make = Path(name), oddball if kind == "amplitude" else imagery
        planted = build(folder, np.random.default_rng(seed), make, truth, sizes, labels, spoilers)
        # An average reference would spread what is planted at C3 and C4.
        plan = write_plan(folder, 'reference = "recorded"')
        found = api.paper(folder, folder / "out", analysis=plan)
        people, methods = read_table(found, "people"), read_methods(found)

    both = planted.merge(people, how="outer", on=["subject", "group", "visit"])
    np.testing.assert_allclose(both.value, both["size"], atol=TOLERANCE)
    assert [row["session"] for row in found["visits"]] == list(labels)
    for row in found["means"]:
        own = planted[planted.group == row["group"]]
        true_mean = own.groupby("subject")["size"].mean().mean()
        assert row["n"] == own.subject.nunique()
        assert row["ci95_low"] < true_mean < row["ci95_high"]
    p_values = {row["effect"]: row["p_value"] for row in found["models"]}
    assert (p_values["group × visit"] < 0.001) == (effect == "group × visit")
    assert (p_values["visit"] < 0.001) == (effect != "none")
    n_analysed = planted.subject.nunique()
    assert f"{sum(sizes)} participants were recorded, and {n_analysed} were analysed" in methods
    flow = {(r["unit"], r["stage"]): r["n"] for r in found["flow"] if r["stage"] != "excluded"}
    assert (flow["people", "recorded"], flow["people", "analysed"]) == (sum(sizes), n_analysed)


@pytest.mark.parametrize("cap", [CAP, ["Fz", "Cz", "Pz", "Oz"]], ids=["dense", "sparse"])
def test_a_bad_electrode_costs_its_person_alone(cap, tmp_path):
    rng, at_pz = np.random.default_rng(0), np.array([[3.0 if n == "Pz" else 1.0] for n in cap])
    for subject, task in np.ndindex(6, 2):
        raw = oddball(rng, 2, cap).apply_function(lambda x: at_pz * x, channel_wise=False)
        raw.info["bads"] = ["Pz"] if (subject, task) == (0, 1) else []
        save(raw, tmp_path, subject, task="ab"[task])
    found = api.paper(tmp_path, tmp_path / "out", analysis=write_plan(tmp_path, 'sites = "Cz,Pz"'))
    people = read_table(found, "people").set_index(["subject", "condition"]).value
    np.testing.assert_allclose(people.drop("0"), (2 + 6) / 2, atol=0.4)
    assert [row["n"] for row in found["means"]] == [6, 6 if cap == CAP else 5]
    assert found["contrasts"][0]["p_value"] > 0.05
    assert any("Pz" in text and "0" in text for text in found["warnings"])


def test_a_channel_that_one_group_lacks_is_interpolated_for_nobody(tmp_path):
    rng = np.random.default_rng(0)
    for subject in range(8):
        cap = CAP if subject < 5 else [name for name in CAP if name != "Fz"]
        save(oddball(rng, 2, cap), tmp_path, subject, task="a" if subject < 5 else "b")
    found = api.paper(tmp_path, tmp_path / "out")
    assert set(read_table(found, "eeg_measures").site) == {"Cz", "Pz"}
    with pytest.raises(PsybciError, match="lack the site 'Fz'"):
        api.paper(tmp_path, tmp_path / "out", analysis=write_plan(tmp_path, 'sites = "Fz"'))


def test_recordings_with_different_references_are_brought_to_one(tmp_path):
    pattern = np.array([[2.0 if name in ("Fz", "Cz", "Pz") else 1.0] for name in CAP])
    for subject, reference in enumerate(["Oz", "Oz", "nose", "nose"]):
        raw = oddball(np.random.default_rng(subject), 2)
        raw.apply_function(lambda x: pattern * x, channel_wise=False)
        if reference == "Oz":
            raw.apply_function(lambda x: x - x[-1] + 1e-7 * np.sin(range(5200)), channel_wise=False)
        sidecar = save(raw, tmp_path, subject).with_suffix(".json")
        sidecar.write_text(json.dumps({"EEGReference": reference}))
    found = api.paper(tmp_path, tmp_path / "out")
    np.testing.assert_allclose(read_table(found, "people").value, 2 * 0.75, atol=TOLERANCE)
    assert "different references: Oz, nose" in read_methods(found)


def test_the_lab_sets_the_filter_rejection_reference_and_baseline(tmp_path, monkeypatch):
    rng, raws = np.random.default_rng(0), []
    for subject in range(3):
        raws.append(oddball(rng, 5, noise_uv=8))
        raws[-1].info["bads"] = ["Pz"] * (subject == 0)
        save(raws[-1], tmp_path, subject)
    text = 'filter_hz = [1, 12]\nreject_uv = 33\nreference = ["oz", "Fz"]\nsites = ["Pz"]\n'
    plan = write_plan(tmp_path, text + "baseline = [-0.4, -0.1]\nwindows = { late = [0.3, 0.9] }")
    found = api.paper(tmp_path, tmp_path / "out", analysis=plan)

    with mne.use_log_level("error"):
        raw = raws[1].filter(1, 12).set_eeg_reference(["Oz", "Fz"])
        how = {"baseline": (-0.4, -0.1), "reject": {"eeg": 33e-6}, "preload": True}
        epochs = mne.Epochs(raw, *mne.events_from_annotations(raw), -0.4, 0.9, **how)
    row = read_table(found, "eeg_measures").query("subject == '1' and `class` == 'nontarget'")
    wave = epochs["nontarget"].average().crop(0.3, 0.9).get_data("Pz")
    assert row["mean"].item() == pytest.approx(1e6 * wave.mean(), abs=1e-4)
    assert (
        10
        < len(epochs)
        == read_table(found, "trials_kept").query("subject == '1'").n_kept.sum()
        < 40
    )
    for words in ("1 to 12 Hz", "33 µV", "mean of Oz, Fz", "from -0.4 to -0.1 s"):
        assert words in read_methods(found)

    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    script = runpy.run_path(found["script"])
    ours = read_table(found, "grand_averages").query("`class` == 'target'")["mean"]
    np.testing.assert_allclose(ours, np.mean(script["people"]["target"], axis=0)[0], atol=1e-4)


@pytest.mark.parametrize(
    ("classes", "presses", "measure"),
    [
        (("rare", "frequent"), "response", "P3 (rare − frequent, µV)"),
        (("stimulus", "stimulus"), "response", "250-500 ms (stimulus, µV)"),
        (("face", "car"), "Response/R 1", "P3 (face − car, µV)"),
    ],
)
def test_key_presses_are_no_class_unless_asked_for(classes, presses, measure, tmp_path):
    for subject in range(2):
        raw = oddball(np.random.default_rng(subject), 3, classes=classes)
        raw.annotations.append(raw.annotations.onset + 0.45, 0, presses)
        save(raw, tmp_path, subject)
    found = api.paper(tmp_path, tmp_path / "out", family="erp")
    assert [row["measure"] for row in found["means"]] == [measure]


def save_with_events(folder, subject, microvolts, events):
    path = save(as_raw(microvolts, CAP, [], [], []), folder, subject)
    table = path.with_name(path.name.replace("_eeg.fif", "_events.tsv"))
    pd.DataFrame(events).to_csv(table, sep="\t", index=False)


def test_a_flash_of_a_code_has_its_planted_response(tmp_path):
    rng, after = np.random.default_rng(0), np.sin(np.pi * np.arange(10) / 10) ** 2
    for subject in range(2):
        data, events = rng.normal(0, 0.1, (len(CAP), 6200)), []
        codes = rng.integers(2, size=(4, 200))
        for trial in range(12):
            bits, start = codes[trial % 4], 100 + 500 * trial
            # Each time that the light goes on, a bump of 4 µV peaks 0.15 s later.
            for frame in np.flatnonzero(np.diff(bits, prepend=0) > 0):
                data[:, start + 2 * frame + 10 : start + 2 * frame + 20] += 4 * after
            about = {"onset": start / SFREQ, "duration": 4, "trial_type": f"key{trial % 4}"}
            events.append(about | {"code": "".join(map(str, bits)), "frame_rate": 50})
        save_with_events(tmp_path, subject, data, events)
    found = api.paper(
        tmp_path, tmp_path / "out", analysis=write_plan(tmp_path, "filter_hz = [0, 0]")
    )
    rows = read_table(found, "eeg_measures").query("`class` == 'long flash'")
    np.testing.assert_allclose(rows.latency_s, 0.15, atol=0.011)
    np.testing.assert_allclose(rows.peak, 4, rtol=0.3)
    assert [(row["measure"], row["n"]) for row in found["means"]] == [
        ("Flash response (RMS, µV)", 2)
    ]


def test_flicker_has_one_snr_however_long_it_lasts(tmp_path):
    rng, times = np.random.default_rng(0), np.arange(14_000) / SFREQ
    for subject, seconds in enumerate([2, 2, 4, 4]):
        data, events = rng.normal(0, 10, (len(CAP), len(times))), []
        for trial in range(24):
            hz, onset = (11, 15)[trial % 2], 2 + 5.5 * trial
            data += (
                8
                * np.sin(2 * np.pi * hz * times)
                * (abs(times - onset - 0.14 - seconds / 2) < seconds / 2)
            )
            events.append(
                {"onset": onset, "duration": seconds, "trial_type": f"{hz}Hz", "frequency": hz}
            )
        save_with_events(tmp_path, subject, data, events)
    # A wave of amplitude a stands n a² / 4 σ² above white noise, in a periodogram of n samples.
    expected = 10 * np.log10(1 + 200 * 8**2 / (4 * 10**2))
    people = read_table(api.paper(tmp_path, tmp_path / "out"), "people")
    np.testing.assert_allclose(people.value, expected, atol=1.2)


def test_an_authors_edits_outlast_the_next_run(tmp_path):
    save(oddball(np.random.default_rng(0), 3), tmp_path / "data", "01")
    methods = Path(api.paper(tmp_path / "data", tmp_path / "out")["methods"])
    api.paper(tmp_path / "data", tmp_path / "out")
    assert not list(methods.parent.glob("*edited*"))
    edited = methods.read_text("utf-8").replace("[AUTHOR: give", "We used")
    methods.write_text(edited, "utf-8")
    api.paper(tmp_path / "data", tmp_path / "out")
    assert methods.with_name("methods-edited.md").read_text("utf-8") == edited
    assert "[AUTHOR: give" in methods.read_text("utf-8")


def test_imagery_of_two_lengths_is_measured_where_both_have_it(tmp_path):
    rng = np.random.default_rng(0)
    for subject, seconds in np.ndindex(2, 2):
        save(imagery(rng, -3, seconds=2 + 2 * seconds), tmp_path, subject, task="ab"[seconds])
    plan = write_plan(tmp_path, 'reference = "recorded"')
    found = api.paper(tmp_path, tmp_path / "out", analysis=plan)
    np.testing.assert_allclose(read_table(found, "people").value, -3, atol=TOLERANCE)


@pytest.mark.parametrize("is_stored", [True, False])
def test_the_electrode_that_was_the_reference_can_be_part_of_the_new_one(is_stored, tmp_path):
    for subject in range(3):
        raw = oddball(np.random.default_rng(subject), 4, [*CAP, "M2", *["M1"] * is_stored])
        if is_stored:
            save(raw.apply_function(lambda x: 0 * x, "M1"), tmp_path, subject)
        else:
            save(raw, tmp_path, subject).with_suffix(".json").write_text('{"EEGReference": "M1"}')
    plan = write_plan(tmp_path, 'reference = ["M1", "M2"]')
    found = api.paper(tmp_path, tmp_path / "out", analysis=plan)
    # M2 has the 4 µV too, and M1 none, so half of it is subtracted.
    np.testing.assert_allclose(read_table(found, "people").value, [2] * 3, atol=TOLERANCE)


def test_who_has_no_group_or_a_damaged_file_is_named_without_the_computers_folders(tmp_path):
    paths = [save(oddball(np.random.default_rng(n), 3), tmp_path / "data", n) for n in range(6)]
    paths[0].write_bytes(b"damaged")
    groups = "".join(f"sub-{n}\t{g}\n" for n, g in enumerate(["a", "a", "a", "b", "b", "n/a"]))
    (tmp_path / "data" / "participants.tsv").write_text(f"participant_id\tgroup\n{groups}")
    found = api.paper(tmp_path / "data", tmp_path / "out")
    assert [(row["group"], row["n"]) for row in found["means"]] == [("a", 2), ("b", 2)]
    assert "Not analysed: 5 (participants.tsv" in read_methods(found)
    for file in (found["methods"], found["report"], found["script"], *found["tables"]):
        assert str(tmp_path) not in Path(file).read_text("utf-8")


def test_an_electrode_under_its_older_name_is_the_same_electrode(tmp_path):
    for subject, name in enumerate(["T7", "T7", "T7", "t3"]):
        raw = oddball(np.random.default_rng(subject), 2, [*CAP, name])
        save(raw.apply_function(lambda x: 3 * x, name), tmp_path, subject)
    rows = "".join(f"sub-{n}\t{20 + n}\t{sex}\n" for n, sex in enumerate("FFmF"))
    (tmp_path / "participants.tsv").write_text(f"participant_id\tAge\tsex\n{rows}")
    found = api.paper(tmp_path, tmp_path / "out", analysis=write_plan(tmp_path, 'sites = "T7"'))
    np.testing.assert_allclose(read_table(found, "people").value, [6] * 4, rtol=0.1)
    assert "aged 20 to 23 (mean 21.5, known of 4), 3 female, 1 male" in read_methods(found)


def test_flicker_is_compared_on_the_keys_that_the_conditions_share():
    found = FlickerResponse().share_classes({"strict": ["0"], "lax": ["0", "2", "7"]})
    assert found == {"strict": ["0"], "lax": ["0"]}
