from collections import Counter
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import drive, events, plan_for

from psybci.core.events import Decision
from psybci.errors import PsybciError
from psybci.framework.paradigm import Setup, Tick
from psybci.framework.scene import WIDTH, Text
from psybci.framework.timebase import Timebase
from psybci.paradigms.p300.flash_groups import list_lines, shuffle_rounds
from psybci.paradigms.p300.protocol import FlashModelInfo
from psybci.paradigms.p300.speller import Speller
from psybci.paradigms.typing.matrix import TypedLine
from psybci.storage.protocols import load_protocol


def speller(*overrides, phase="online", hz=60, protocol="p300-rowcol"):
    few = ["online.repetitions=2", "calibration.repetitions=2", "calibration.text=AB"]
    loaded = load_protocol(protocol, [*few, *overrides])
    return Speller(loaded, Setup(phase, Timebase(hz), np.random.default_rng(0)))


def deciding(symbols, delay=3):
    """A decoder that answers each selection with the next of `symbols`, a few frames later."""
    symbols, state = iter(symbols), {"now": None, "next": None, "due": None}

    def respond(number, frame):
        for event in frame.events:
            if event.name == "trial_end":
                state["next"] = Decision(event.data["selection"], next(symbols), {}, 0, 0)
                state["due"] = number + delay
        if number == state["due"]:
            state["now"] = state["next"]
        return Tick(decision=state["now"])

    return respond


@pytest.mark.parametrize(
    ("hz", "lit", "dark"),
    [(60, 6, 5), (59.94, 6, 5), (60.03, 6, 5), (120, 12, 9), (144, 14, 11), (240, 24, 18)],
)
def test_flashes_and_gaps_are_whole_frames(hz, lit, dark):
    paradigm = speller(phase="calibration", hz=hz)
    frames = drive(paradigm)
    assert {len(list(run)) for on, run in groupby(f.scene.patch for f in frames) if on} == {lit}
    onsets = [number for number, data in events(frames, "flash") if data["selection"] == 0]
    assert set(np.diff(onsets)) == {lit + dark}
    kept = paradigm.setup.timebase.durations["timing.gap_s"]
    assert kept == {"asked_s": 0.075, "frames": dark, "achieved_s": dark / hz}


def test_a_flash_too_short_to_show_is_refused():
    with pytest.raises(PsybciError, match=r"timing.flash_s = 0.005 s is under half a frame"):
        speller("flash_s=0.005")


def test_calibration_labels_each_flash_by_its_target():
    flashes = [data for _, data in events(drive(speller(phase="calibration")), "flash")]
    assert Counter((f["target"], f["trial_type"]) for f in flashes) == {
        (target, kind): count
        for target in "AB"
        for kind, count in (("target", 4), ("nontarget", 20))
    }
    assert all((f["target"] in f["symbols"]) == (f["trial_type"] == "target") for f in flashes)


@pytest.mark.parametrize(
    ("correct", "chosen", "targets", "typed", "n_correct"),
    [
        (True, "HX⌫I", "HI⌫I", "HI", 2),
        (True, "H⌫HI", "HIHI", "HI", 2),
        (True, "XY⌫⌫HI", "H⌫⌫⌫HI", "HI", 2),
        (True, ["H", None, "I"], "HII", "HI", 2),
        (True, "X" * 8, "H" + "⌫" * 7, "X" * 8, 0),
        (False, "XI", "HI", "XI", 1),
        (False, "H⌫", "HI", "H⌫", 1),
    ],
)
def test_copy_spelling(correct, chosen, targets, typed, n_correct):
    frames = drive(speller("online.text=hi", f"correct_errors={correct}"), deciding(chosen))
    feedback = [data for _, data in events(frames, "feedback")]
    assert [data["target"] for data in feedback] == list(targets)
    assert (feedback[-1]["typed"], feedback[-1]["n_correct"]) == (typed, n_correct)


def test_free_spelling_has_no_target_and_ends_on_the_end_key():
    paradigm = speller("mode=free", protocol="farwell1988")
    frames = drive(paradigm, deciding(["H", "X", "BKSP", "SPAC", "I", "QUIT"]))
    assert events(frames, "feedback")[-2][1]["typed"] == "H I"
    assert not any("target" in data or "trial_type" in data for _, data in events(frames, "flash"))
    assert all(not frames[number].scene.tints for number, _ in events(frames, "cue"))


def test_frames_go_on_while_the_decoder_thinks():
    frames = drive(speller("online.text=a"), deciding("A", delay=200))
    assert events(frames, "feedback")[0][0] - events(frames, "trial_end")[0][0] == 201


def test_a_pause_finishes_the_flash_and_repeats_the_selection():
    start = events(drive(speller(phase="calibration")), "flash")[5][0] + 2
    frames = drive(speller(phase="calibration"), lambda n, _: Tick(paused=start <= n < start + 100))
    assert {len(list(run)) for on, run in groupby(f.scene.patch for f in frames) if on} == {6}
    counts = Counter((data["selection"], data["target"]) for _, data in events(frames, "flash"))
    assert counts == {(0, "A"): 6, (1, "A"): 24, (2, "B"): 24}
    assert [data["selection"] for _, data in events(frames, "trial_end")] == [1, 2]
    assert events(frames, "resume")[0][0] == start + 101


def test_breaks_come_between_selections_and_space_skips_them():
    def length(keys):
        paradigm = speller("calibration.text=ABCD", "break_every=2", phase="calibration")
        frames = drive(paradigm, lambda *_: Tick(keys=keys))
        ((began, _),) = events(frames, "break")
        return events(frames, "countdown")[1][0] - began

    assert (length(()), length(("space",))) == (15 * 60, 1)


def test_every_text_is_declared_beforehand_and_stays_on_screen():
    text = "THE_QUICK_BROWN_FOX_JUMPS_OVER_THE_LAZY_DOG"
    paradigm = speller(f"online.text={text}")
    declared = {(t.text, t.size, t.max_width, t.style) for t in paradigm.stimuli_to_preload()}
    scenes = {id(f.scene.items): f.scene for f in drive(paradigm, deciding(text))}
    shown = {item for scene in scenes.values() for item in scene.items if isinstance(item, Text)}
    assert {(t.text, t.size, t.max_width, t.style) for t in shown} <= declared
    assert all(abs(t.x) + t.max_width / 2 <= WIDTH / 2 and abs(t.y) < 0.5 for t in shown)


@given(
    st.lists(st.integers(1, 9), min_size=1, max_size=9).filter(lambda n: sum(n) > 1),
    st.integers(0, 99),
)
def test_any_matrix_tells_its_symbols_apart(lengths, seed):
    grid = [[f"{row}.{column}" for column in range(n)] for row, n in enumerate(lengths)]
    groups = list_lines(grid)
    codes = [tuple(symbol in group for group in groups) for row in grid for symbol in row]
    assert len(set(codes)) == len(codes) and all(map(any, codes))
    order = [
        (n, g)
        for n, each in zip(
            range(4), shuffle_rounds(groups, np.random.default_rng(seed)), strict=False
        )
        for g in each
    ]
    for _, flashes in groupby(order, key=lambda flash: flash[0]):
        assert sorted(group for _, group in flashes) == sorted(groups)
    if len(set(groups)) == len(groups) > 2:
        assert all(a[1] != b[1] for a, b in pairwise(order))


def test_the_seed_fixes_the_order():
    def order(seed):
        plan = plan_for(Path(), "calibration.text=A", seed=seed)
        return events(drive(plan.paradigm(60)), "flash")

    assert order(1) == order(1) != order(2)


@pytest.mark.parametrize(
    ("rows", "space", "text", "symbols"),
    [
        ('["A B _"]', "_", " a  b ", ["A", "_", "B"]),
        ('["a A"]', "", "Aa", ["A", "a"]),
        ('["É ß Ж"]', "", "e\u0301ßж", ["É", "ß", "Ж"]),
        ('["T A L K TALK _"]', "_", "talk", ["T", "A", "L", "K"]),
        ('["YES NO"]', "", "no yes", ["NO", "YES"]),
        ('["👍 👍🏽"]', "", "👍🏽👍", ["👍🏽", "👍"]),
    ],
)
def test_texts_become_symbols(rows, space, text, symbols):
    overrides = [f"rows={rows}", f"space={space}", "backspace=", "correct_errors=false"]
    protocol = load_protocol("p300-rowcol", [*overrides, f"calibration.text={text}"], text)
    assert protocol.matrix.spell(protocol.online.text) == symbols


def test_backspace_takes_back_a_word_that_was_completed_before_a_resume():
    line = TypedLine(list("HI THERE"), "<")
    line.restore([{"line": list(text)} for text in ("H", "HO", "H", "HELLO ")])
    line.enter("<")
    assert line.typed == ["H"]


@pytest.mark.parametrize(("name", "n_flashes"), [("sellers2006", 4), ("townsend2010", 24)])
def test_undo_expects_the_flashes_that_a_repetition_has(name, n_flashes):
    protocol = load_protocol(name)
    one, two = (
        protocol.expected_selection(FlashModelInfo((), n, (), 1)).choosing_s for n in (1, 2)
    )
    assert two - one == pytest.approx(n_flashes * (protocol.timing.flash_s + protocol.timing.gap_s))
