"""What a protocol can say of the participant's screen."""

import math
import re

import pytest
from PIL import Image
from support import drive, events, plan_for

from psybci.errors import PsybciError
from psybci.framework.paradigm import Tick
from psybci.framework.protocol import BETWEEN_SENTENCES, LANGUAGES, list_wording, load_catalogue
from psybci.framework.scene import BLACK, FLASH, LIT, apply_palette
from psybci.storage.protocols import list_built_in_protocols, load_protocol


def texts_in(value):
    if isinstance(value, str):
        return [value]
    return [
        t for part in (value.values() if isinstance(value, dict) else value) for t in texts_in(part)
    ]


@pytest.mark.parametrize("name", list_built_in_protocols())
def test_every_built_in_sentence_is_translated(name):
    said = [
        s
        for *_, value in list_wording(load_protocol(name))
        for t in texts_in(value)
        for s in re.split(BETWEEN_SENTENCES, t)[::2]
    ]
    assert [s for s in said if re.search("[a-z]{2}", s) and s not in load_catalogue("de")] == []
    for language in LANGUAGES:
        assert load_protocol(name, [f"language={language}"]).words.ready != "Get ready"


def test_one_setting_changes_words_matrix_and_word_list():
    german = load_protocol("p300-fast", ["language=DE"], text="Größe")
    assert german.matrix.rows[-1] == "5 Ä Ö Ü _ ⌫" and german.lexicon()[0] == "de"
    assert german.matrix.spell(german.online.text) == list("GRÖSSE")
    own = load_protocol("p300-fast", ["language=es", "words.ready=Ya"])
    assert (own.words.ready, own.online.text, own.words.paused) == ("Ya", "HOLA MUNDO", "En pausa")


def test_keys_are_sized_in_degrees(tmp_path):
    rig = ("distance_cm=60", "height_cm=30")
    view = (
        plan_for(tmp_path, *rig, "key_spacing_deg=3", "key_size_deg=2", protocol="ssvep-keypad")
        .paradigm(60)
        .view
    )
    assert 30 * view.keys[0].height == pytest.approx(120 * math.tan(math.radians(1)))
    assert 30 * (view.keys[1].x - view.keys[0].x) == pytest.approx(
        120 * math.tan(math.radians(1.5))
    )
    for given, cause in (
        (["key_size_deg=2"], "need screen.distance_cm"),
        ([*rig, "key_spacing_deg=9"], "only 0.130 fits"),
        (["background=blurple"], "a colour's name"),
    ):
        with pytest.raises(PsybciError, match=cause):
            load_protocol("p300-rowcol", given)


def test_colours_leave_flicker_and_the_patch_alone():
    palette = load_protocol(
        "p300-rowcol", ["background=white", "flash_color=#f00"]
    ).appearance.palette()
    assert palette["text"] == BLACK and apply_palette(FLASH, palette) == (1, 0, 0)
    assert apply_palette(LIT, palette) == LIT and apply_palette(BLACK, palette) == BLACK


def test_flashes_show_each_of_several_pictures(tmp_path):
    for name in "ab":
        Image.new("RGB", (8, 8)).save(tmp_path / f"{name}.png")
    files = f"pictures={tmp_path / 'a.png'},{tmp_path / 'b.png'}"
    frames = drive(plan_for(tmp_path, "look=picture", files, "calibration.text=a").paradigm(60))
    shown = [
        (data["picture"], frames[n].scene.items[-1].file[-5:])
        for n, data in events(frames, "flash")
    ]
    assert set(shown) == {("a.png", "a.png"), ("b.png", "b.png")}


def test_pages_wait_for_a_key_and_outlast_a_pause(tmp_path):
    pages = (
        "wait_for_key=true",
        'calibration.instructions="One\\n---\\nTwo"',
        "calibration.text=a",
    )
    plan = plan_for(tmp_path, *pages, source="lsl", display="paced")
    frames = drive(
        plan.paradigm(60),
        lambda n, _: Tick(keys=("space",) * (n in (2000, 3000)), paused=100 <= n < 110),
    )
    assert [n for n, _ in events(frames, "instructions")] == [0, 111, 2001]
    assert events(frames, "countdown")[0][0] == 3001
