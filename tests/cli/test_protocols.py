import os
import re

import pytest
from support import psybci, psybci_json

from psybci import api
from psybci.errors import PsybciError
from psybci.storage.protocols import list_built_in_protocols, list_usual_protocols, load_protocol

PLUGIN = """
from pathlib import Path
from psybci.authoring import Paradigm, Protocol, Section, setting

class Game(Section):
    lives: int = setting(3, "How many errors end the game.", ge=1)
    table: Path = Path("scores.csv")

class GameProtocol(Protocol):
    game: Game = Game()

class Playing(Paradigm):
    protocol_type = GameProtocol
    frames = stimuli_to_preload = task = None

PARADIGMS = {"playing": Playing}
"""


def list_names(*options):
    return re.findall(r"(?m)^  (\S+)  +\S", psybci("protocols", *options).stdout)


def explain(*arguments):
    return {row["key"]: row for row in psybci_json("protocols", *arguments, "--keys")}


def test_the_usual_protocols_come_first_and_the_others_by_name():
    usual = list_usual_protocols()
    assert list_names() == usual + sorted(set(list_built_in_protocols()) - set(usual))
    found = list_names("--find", "ssvep TELEPHONE")
    assert found[0] == "ssvep-keypad" and "p300-rowcol" not in found
    listed = psybci_json("protocols")
    assert [protocol["name"] for protocol in listed] == list_built_in_protocols()
    assert all(protocol["paradigm"] and protocol["citation"] for protocol in listed)


def test_a_printed_protocol_loads(tmp_path):
    printed = psybci("protocols", "p300-rowcol", env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    (tmp_path / "mine.toml").write_text(printed.stdout, encoding="utf-8")
    copied = psybci_json("protocols", tmp_path / "mine.toml")
    assert copied == psybci_json("protocols", "p300-rowcol")


def test_keys_are_those_of_the_protocol_with_its_values():
    keys = explain("p300-rowcol", "--set", "gap_s=0.05")
    assert keys["timing.gap_s"] == {
        "key": "timing.gap_s",
        "value": 0.05,
        "meaning": "The dark time to the next flash.",
        "unit": "s",
        "limits": "above 0 and at most 60",
        "choices": [],
    }
    assert keys["online.mode"]["choices"] == ["copy", "free"]
    assert [*keys].index("timing.gap_s") < [*keys].index("screen.size") < [*keys].index("citation")
    assert "matrix.rows" in keys and "matrix.rows" not in explain("graz2000")
    assert [*explain("p300-rowcol", "--find", "dark NEXT")] == ["timing.gap_s"]


@pytest.mark.parametrize("columns", [80, 120])
def test_every_protocols_keys_fit_the_terminal(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    for name in list_built_in_protocols():
        lines = psybci("protocols", name, "--keys").stdout.splitlines()
        assert columns - 15 < max(map(len, lines)) <= columns
        shown = {line.split()[0] for line in lines if line[:1].strip()}
        assert shown >= set(load_protocol(name).dotted_keys())


def test_a_labs_own_keys_are_explained(tmp_path):
    (tmp_path / "lab.py").write_text(PLUGIN)
    file = tmp_path / "game.toml"
    file.write_text('paradigm = "playing"\nplugins = ["lab.py"]\ngame.lives = 5')
    printed = psybci("protocols", file, "--keys").stdout
    assert printed.startswith("game.lives = 5\n    How many errors end the game. [at least 1]\n")
    assert explain(file)["game.table"]["value"] == "scores.csv"


@pytest.mark.parametrize(
    ("key", "offer"),
    [
        ("flash", "Did you mean 'timing.flash_s'?"),
        ("online.flash_s", "Did you mean 'timing.flash_s'?"),
        ("repetitons", "Did you mean 'online.repetitions' or 'calibration.repetitions'?"),
        ("timing.zzz", "The nearest are 'timing.flash_s', 'timing.gap_s', 'timing.cue_s'."),
    ],
)
def test_a_wrong_key_gets_the_nearest_few_wherever_it_is_given(key, offer, tmp_path):
    message = f"no key {key!r}. {offer} `psybci protocols NAME --keys` explains each key."
    assert message in psybci("run", "p300-rowcol", "--set", f"{key}=1", cwd=tmp_path).stderr
    with pytest.raises(PsybciError, match=re.escape(message)):
        api.run("p300-rowcol", settings={key: 1}, out=tmp_path)

    file = tmp_path / "mine.toml"
    file.write_text(f'paradigm = "speller"\n{key} = 1')
    assert message in psybci("run", file, cwd=tmp_path).stderr
    # The advice must work on the file that caused it.
    done = psybci("protocols", file, "--keys")
    assert done.returncode == 0 and message in done.stderr and "timing.flash_s" in done.stdout
