import re

import pytest

from psybci.errors import PsybciError
from psybci.storage.protocols import list_built_in_protocols, load_protocol, read_protocol_text

TEXT = read_protocol_text("p300-rowcol")


@pytest.mark.parametrize("name", list_built_in_protocols())
def test_built_in_protocols_say_where_they_come_from(name):
    protocol = load_protocol(name.upper())
    assert protocol.name == name and protocol.citation and protocol.ours


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("[timing]", "[Timing]").replace("flash_s", "FLASH_S").encode(),
        TEXT.replace('"copy"', '"Copy"').replace('"auto"', '"AUTO"').encode(),
    ],
    ids=["bom", "crlf", "cr", "key-case", "value-case"],
)
def test_a_file_saved_another_way_reads_the_same(saved, tmp_path):
    (tmp_path / "mine.toml").write_bytes(saved)
    assert load_protocol(str(tmp_path / "mine.toml")) == load_protocol("p300-rowcol")


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16", "utf-16-le", "utf-16-be"])
def test_another_encoding_is_refused(encoding, tmp_path):
    (tmp_path / "mine.toml").write_bytes(TEXT.replace("⌫", "Ł").encode(encoding))
    with pytest.raises(PsybciError, match=r"mine.toml is not UTF-8 text: .* Save it as UTF-8\.$"):
        load_protocol(str(tmp_path / "mine.toml"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"\nOur speller\n{TEXT}", r"line 2, .*'Our speller'.* with #"),
        (f"seed\xa0= 1\n{TEXT}", r"line 1, .* non-breaking"),
        ('name = "a"\nours = ["b",\n\n', r"""line 2\): 'ours = \["b",'"""),
    ],
    ids=["title", "non-breaking space", "open list"],
)
def test_invalid_toml_is_refused_with_its_line(text, message, tmp_path):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(PsybciError, match=f"mine.toml is not valid TOML: .*{message}"):
        load_protocol(str(tmp_path / "mine.toml"))


def test_overrides_take_the_type_of_their_key():
    overrides = [
        "flash_s=0.05",
        "fullscreen=true",
        "online.text=1_2",
        "channels=Cz, Pz",
        "size=[800, 600]",
    ]
    protocol = load_protocol("p300-rowcol", overrides)
    assert protocol.timing.flash_s == 0.05 and protocol.screen.fullscreen
    assert protocol.online.text == "1_2"
    assert (protocol.decoder.channels, protocol.screen.size) == (("Cz", "Pz"), (800, 600))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("timing.flsh_s=1", "Did you mean 'timing.flash_s'?"),
        ("repetitions=3", "online.repetitions or calibration.repetitions"),
        ("flash_s", "KEY=VALUE"),
        ("flash_s=fast", "timing.flash_s = 'fast'"),
        ("flash_s=100", "less than or equal to 60"),
        ("gap_s=nan", "finite"),
        ("online.repetitions=0", "from 1 to 100, or auto"),
        ("mode=fre", "'copy' or 'free'"),
        ("online.text=HI!", "no key for '!'"),
        ("online.text=", "online.text is empty"),
        ('rows=["A A"]', "'A' is there twice"),
        ('rows=["A B"]', "matrix.space names '_'"),
        ("backspace=", "needs a backspace key"),
    ],
)
def test_a_bad_override_names_its_cause(override, message):
    with pytest.raises(PsybciError, match=re.escape(message)):
        load_protocol("p300-rowcol", [override])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("flash_s =", "flash =", "no key 'timing.flash'. Did you mean 'timing.flash_s'?"),
        ("[screen]", "[scren]", "Did you mean 'screen'?"),
        ("0.075", "0,075", "gap_s = 0,075"),
        ("repetitions = 15", "repetitions = true", "true and false do not fit"),
        ('"speller"', '"speler"', "Did you mean 'speller'?"),
        ("format_version = 1", "format_version = 2", "format_version"),
        ("# Copy", "#" * 2**20, "over 1 MB"),
    ],
    ids=["key", "section", "comma", "bool", "paradigm", "version", "size"],
)
def test_a_bad_file_names_its_cause(old, new, message, tmp_path):
    (tmp_path / "mine.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(PsybciError, match=re.escape(message)):
        load_protocol(str(tmp_path / "mine.toml"))
