from pathlib import Path

import pytest

from psybci.core.textfiles import FileHeld, read_text, write_text
from psybci.errors import PsybciError


@pytest.mark.parametrize(
    ("saved", "named"),
    [
        ("utf-8", ""),
        ("utf-8-sig", ""),
        ("utf-8-sig", "cp1250"),
        ("cp1250", "Windows-1250"),
        ("utf-16", "utf-16"),
        ("utf-16-be", "utf-16-be"),
    ],
)
def test_text_is_utf8_or_in_the_encoding_that_is_named(saved, named, tmp_path):
    (tmp_path / "a").write_bytes("Łódź\r\n".encode(saved))
    assert read_text(tmp_path / "a", 1, named) == "Łódź\n"


@pytest.mark.parametrize(
    "raw", ["Łódź".encode("cp1250"), *map("plain".encode, ("utf-16", "utf-16-le", "utf-32-be"))]
)
def test_no_encoding_is_guessed(raw, tmp_path):
    (tmp_path / "a").write_bytes(raw)
    with pytest.raises(PsybciError, match=r"a is not UTF-8 text: it .*\. Do this\.$"):
        read_text(tmp_path / "a", 1, advice="Do this.")


@pytest.mark.parametrize("name", ["polish", "hex"])
def test_an_unknown_encoding_is_refused(name, tmp_path):
    (tmp_path / "a").write_bytes(b"00")
    with pytest.raises(PsybciError, match=f"no text encoding '{name}'"):
        read_text(tmp_path / "a", 1, name)


def test_a_file_that_another_program_holds_is_waited_for(tmp_path, monkeypatch):
    real, refusals = Path.replace, [2]

    def held(self, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        return real(self, target)

    monkeypatch.setattr(Path, "replace", held)
    write_text(tmp_path / "a", "old")
    refusals[0] = 100
    with pytest.raises(FileHeld, match="open in another program"):
        write_text(tmp_path / "a", "new", 0.1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
