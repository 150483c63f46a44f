"""The manual says what the product does."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest
import reference
from forking import children_forked
from support import charts_drawn, mark_replications, psybci

from psybci.paradigms.typing.talking import day
from psybci.paradigms.typing.talking.process import keep_talking
from psybci.storage.protocols import list_built_in_protocols

PAGES = mark_replications(
    sorted(path.stem for path in reference.DOCS.glob("*.md")), ("gallery", "settings")
)


def follow(name, folder, files=""):
    """What each command of a page prints. `files` are saved from its blocks of their kind."""
    page, printed = (reference.DOCS / f"{name}.md").read_text(encoding="utf-8"), []
    for file in files.split():
        kind = file.rpartition(".")[2].replace("py", "python")
        (folder / file).write_text(re.search(rf"(?s)```{kind}\n(.*?)```", page)[1], "utf-8")
    for line in "".join(re.findall(r"(?s)```sh\n(.*?)```", page)).splitlines():
        command, _, file = line.partition(" > ")
        # Only the number of rehearsals differs from the page, as each takes seconds.
        words = shlex.split(re.sub(r"--rehearsals \d+", "--rehearsals 4", command))[1:]
        # The paper's figures are drawn in tests/studies/test_paper.py.
        with charts_drawn() if words[0] == "power" else contextlib.nullcontext():
            done = psybci(*words, cwd=folder)
        assert done.returncode == 0, (line, done.stderr)
        printed.append(done.stdout)
        if file:
            (folder / file).write_text(done.stdout, encoding="utf-8")
    return printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "files", "last"),
    [
        ("first-visit", "", r"Typed +HELLO\n"),
        ("paper", "flashes.toml", "four − two"),
        ("stimuli", "words.csv priming.toml", "priming"),
        ("own-decoder", "mine.py", "mine"),
        ("lab-model", "", r"Typed +BCI\n"),
    ],
)
def test_a_guides_commands_run(name, files, last, tmp_path, monkeypatch):
    monkeypatch.setenv("PSYBCI_PLUGINS", "")
    assert re.search(last, follow(name, tmp_path, files)[-1])


@pytest.mark.slow
@children_forked()
def test_the_talking_guide_runs_and_asks_for_the_default_language_model(tmp_path, monkeypatch):
    """That model takes half a minute to load and run, so only benchmarks/talking.py uses it."""
    asked, fetched = [], []

    def talk_with_word_list(protocol, options, tell):
        asked.append("language.model=default" in options.settings)
        return keep_talking(protocol, options.with_settings("language.model="), tell)

    monkeypatch.setattr(day, "is_installed", lambda: True)
    monkeypatch.setattr(day, "find_model_folder", fetched.append)
    monkeypatch.setattr(day, "keep_talking", talk_with_word_list)
    assert all("Talking has ended" in printed for printed in follow("talking", tmp_path))
    assert asked[0] and fetched[0] == "default"
    for person, text in (("P01", "Good morning."), ("P02", "Привет")):
        files = (tmp_path / "psybci-data" / f"sub-{person}" / "simulated").glob("*.txt")
        assert any(text in path.read_text(encoding="utf-8") for path in files)


@pytest.mark.slow
def test_the_tutorials_commands_run(tmp_path):
    printed = follow("tutorial", tmp_path, "pilot.toml")
    page = (reference.DOCS / "tutorial.md").read_text(encoding="utf-8")
    assert all(
        line in printed[1] for line in re.search(r"(?s)```text\n(.*?)```", page)[1].splitlines()
    )
    assert "The model works" in printed[1] and "not shown to beat chance" in printed[2]
    assert list(tmp_path.glob("psybci-data/sub-01/*_report.html"))
    assert "many" in (tmp_path / "rehearsal" / "study.html").read_text(encoding="utf-8")
    assert len(list(tmp_path.glob("rehearsal-bids/sub-*"))) == 4


@pytest.mark.parametrize("name", PAGES)
def test_what_is_made_from_the_code_is_up_to_date(name, monkeypatch):
    monkeypatch.setenv("PSYBCI_PLUGINS", "")
    page = (reference.DOCS / f"{name}.md").read_text(encoding="utf-8")
    assert reference.filled(page) == page, "run ./dev run python tools/reference.py"


def test_every_key_has_a_meaning_and_every_protocol_a_group():
    keys = "".join(make() for name, make in reference.PARTS.items() if name.endswith(" keys"))
    assert re.findall(r"(?m)^\| (`\S+`) .*\|  \|$", keys) == []
    assert sorted(re.findall(r"\*\*`(\S+)`", reference.gallery())) == list_built_in_protocols()


def test_every_message_that_is_explained_is_one_that_psybci_gives():
    source = Path(reference.api.__file__).parents[1]
    text = "".join(path.read_text(encoding="utf-8") for path in source.rglob("*.py"))
    text = re.sub(r'"\n\s+f?"', "", text)
    page = (reference.DOCS / "troubleshooting.md").read_text(encoding="utf-8")
    parts = [
        part.strip()
        for message in re.findall(r"(?m)^\| `(.+?)` \|", page)
        for part in message.split("…")
    ]
    assert len(parts) > 30 and [part for part in parts if part not in text] == []


@pytest.mark.replication
def test_the_architecture_names_files_that_exist():
    root = Path(__file__).parents[1]
    page = (root / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([a-z_]+/[\w/]*(?:\.py|\.js)?)`", page)
    places = (root, root / "src" / "psybci", root / "src" / "psybci" / "paradigms" / "p300")
    missing = [path for path in paths if not any((place / path).exists() for place in places)]
    # The manual's site is made by `./dev docs`.
    assert len(paths) > 50 and set(missing) <= {"site/"}
    folders = {f"{each.name}/" for each in places[1].iterdir() if (each / "__init__.py").exists()}
    assert folders <= set(paths)
