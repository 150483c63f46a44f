"""The forms for the rig and for protocols, without a browser."""

from pathlib import Path

import pytest
from support import Amplifier

from psybci import api
from psybci.api.operating.settings import SettingsForms, list_files_with
from psybci.errors import PsybciError
from psybci.storage.protocols import StoredProtocol, list_built_in_protocols, load_protocol

RIG = """source = "lsl"  # the usual one
[amplifier]
ch_names = [
    "Cz",  # red lead
    "Pz",  # blue lead
]
[screen]
refresh_hz = 60
[triggers.codes]
target = 1  # agreed with the MEG lab
nontarget = 2
"""


@pytest.fixture
def forms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return SettingsForms(None)


def test_the_rig_keeps_its_comments_and_follows_its_file(forms):
    forms.rig_file.write_text(RIG)
    changes = ["amplifier.ch_names=Cz, Oz, Pz", "triggers.codes={target=1, nontarget=3}"]
    forms.change_rig([*changes, "screen.refresh_hz="])
    text, rig = forms.rig_file.read_text(), forms.rig
    assert all(each in text for each in ("usual one", "red lead", "blue lead", "MEG lab"))
    assert (rig.amplifier.ch_names, rig.screen.refresh_hz) == (("Cz", "Oz", "Pz"), None)
    assert rig.triggers.codes == {"target": 1, "nontarget": 3}
    forms.rig_file.write_text('source = "sim"')
    assert forms.describe_rig().fields[0].text == "sim"


@pytest.mark.parametrize("setting", ["online.repetitions=many", "decoder.band=30, 1"])
def test_a_wrong_value_is_refused_with_its_key(forms, setting):
    with pytest.raises(PsybciError, match=setting.partition("=")[0]):
        forms.describe_protocol("p300-rowcol", setting)


@pytest.mark.parametrize("name", list_built_in_protocols())
def test_every_list_and_table_reads_back_as_the_form_shows_it(forms, name):
    fields = [f for f in forms.describe_protocol(name) if f.kind in ("list", "table") and f.text]
    assert load_protocol(name, [f"{f.name}={f.text}" for f in fields]) == load_protocol(name)


def test_a_labs_files_are_told_apart_by_their_keys_and_a_broken_one_is_still_offered(forms):
    files = {
        "design": 'name = "d"\n[Conditions.a]\nprotocol = "p300-rowcol"',
        "protocol": 'paradigm = "oddball"\n[notes]\nconditions = "two"',
        "quoting": 'summary = """\nparadigm and\nconditions"""',
        "broken-design": "name = d\n[conditions.a]",
        "broken-rig": "source = lsl",
    }
    for name, text in files.items():
        Path(f"{name}.toml").write_text(text)
    Path("windows.toml").write_text('paradigm = "oddball"', encoding="utf-16")
    assert list_files_with("conditions") == ["broken-design.toml", "design.toml"]
    assert list_files_with("paradigm") == ["protocol.toml", "windows.toml"]


def test_changed_settings_are_saved_as_a_protocol(forms):
    settings = "flash_s=0.2\nonline.text=no\nwords.language=de"
    path = forms.save_protocol("p300-rowcol", settings, "slow")
    wanted = load_protocol("p300-rowcol", settings.splitlines()).model_dump(
        exclude={"name", "ours"}
    )
    assert load_protocol(path).model_dump(exclude={"name", "ours"}) == wanted
    assert "# the target is marked" in Path(path).read_text(encoding="utf-8")
    for name, cause in (("slow", "already"), ("../x", "Give a name")):
        with pytest.raises(PsybciError, match=cause):
            forms.save_protocol("p300-rowcol", "", name)


@pytest.mark.parametrize(
    "raw",
    [b"[screen]\nmonitr = 1\n", b"source = lsl\n", "# Zürich\n".encode("cp1252")],
    ids=["a wrong key", "no TOML", "no UTF-8"],
)
def test_a_broken_rig_files_form_opens_and_mends_it(forms, raw):
    forms.rig_file.write_bytes(raw)
    form = forms.describe_rig()
    assert form.mistake and form.text == raw.decode("cp1252")
    with pytest.raises(PsybciError, match="no source 'cap'"):
        forms.mend_rig('source = "cap"')
    assert forms.rig_file.read_bytes() == raw
    forms.mend_rig('source = "lsl"')
    assert not forms.describe_rig().mistake and forms.rig.source == "lsl"


def test_a_repeated_channel_name_is_refused_on_saving_and_at_the_terminal(forms):
    with pytest.raises(PsybciError, match=r"amplifier.ch_names.*cz is there twice"):
        forms.change_rig(["amplifier.ch_names=Cz, Pz, cz"])
    assert not forms.rig_file.exists()
    for key in ("amplifier.ch_names", "simulator.ch_names", "decoder.channels"):
        with pytest.raises(PsybciError, match="Cz is there twice"):
            load_protocol("p300-rowcol", [f"{key}=Cz,Cz"])
    forms.change_rig(["amplifier.ch_names=Cz, AUX, AUX"])
    # A run that was stored with such names still opens.
    stored = load_protocol("p300-rowcol").model_dump(mode="json")
    stored["amplifier"]["ch_names"] = ["Cz", "Cz"]
    assert StoredProtocol(**stored).whole(check_files=False).amplifier.ch_names == ("Cz", "Cz")


@pytest.mark.parametrize(("source", "top"), [("sim", 125), ("brainflow:ganglion", 100)])
def test_a_band_above_half_the_rate_is_refused_on_saving_and_at_the_terminal(forms, source, top):
    with pytest.raises(PsybciError, match=f"decoder.band .* below {top} Hz"):
        forms.save_protocol("p300-rowcol", f"decoder.band=1, {top}", "wide", source)
    assert not Path("wide.toml").exists()
    forms.save_protocol("p300-rowcol", f"decoder.band=1, {top - 1}", "wide", source)
    with pytest.raises(PsybciError, match=f"below {top} Hz"):
        api.plan("townsend", source=source, settings={"decoder.band": [1, top]})


@pytest.mark.live
def test_a_band_is_checked_against_the_stream_that_is_there(forms):
    with Amplifier(sfreq=128) as amplifier, pytest.raises(PsybciError, match="below 64 Hz"):
        forms.describe_protocol("p300-rowcol", "decoder.band=1, 70", f"lsl:{amplifier.name}")
