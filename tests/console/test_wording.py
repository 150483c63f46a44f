"""No message on the page names a flag or a command, whichever part of psybci gives it."""

import ast
import re
from pathlib import Path

import pytest

from psybci.api.operating import views
from psybci.console.schema import State
from psybci.console.server import PAGE, encode
from psybci.console.wording import _PHRASES, for_page

PACKAGE = PAGE.parents[1]
# Wider than the console's own pattern, so that a new way to name a flag is found too.
TERMINAL = re.compile(r"(?<![\w-])--[a-z]|`psybci |\bpsybci [a-z]+ -")


def list_sentences(path):
    """Yield every text with a space in it, but no docstring. What is filled in becomes X."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    parts = {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in set(nodes) - docstrings - parts:
        pieces = node.values if isinstance(node, ast.JoinedStr) else [node]
        values = [piece.value if isinstance(piece, ast.Constant) else "X" for piece in pieces]
        if all(isinstance(value, str) for value in values) and " " in (text := "".join(values)):
            yield text


def test_no_message_of_the_package_keeps_a_flag_or_loses_its_cause():
    # The console imports nothing of `cli`, and `wording` has the flags as patterns.
    others = {*PACKAGE.glob("cli/*.py"), PACKAGE / "console" / "wording.py"}
    files = {*PACKAGE.rglob("*.py")} - others
    every = {text for path in files for text in list_sentences(path)}
    messages = {text for text in every if TERMINAL.search(text)}
    assert len(messages) > 100
    # A message that was reworded would lose its advice in silence.
    whole = "\0".join(every)
    assert [phrase for phrase in _PHRASES if not re.search(phrase, whole)] == []
    for message in messages:
        shown = for_page(message)
        assert not TERMINAL.search(shown), message
        cause = message.partition(". ")[0]
        assert shown.strip() and (TERMINAL.search(cause) or shown.startswith(cause)), message


def test_the_pages_own_words_have_no_flag():
    assert [p.name for p in PAGE.glob("*.js") if TERMINAL.search(p.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("It is kept in a\nAdd --resume to the same command to go on.", "Press Resume to go on."),
        ("Once screened, add --accept-flicker.", "Once screened, tick the box about flicker."),
        ("--no-calibration cannot go with --model.", "“No calibration” cannot go with “Model”."),
        ("--set: there is no key 'x'.", "There is no key 'x'."),
        ("It has no whole epoch. `psybci inspect` shows the gaps.", "It has no whole epoch."),
        ("The lag differs: run `psybci timing` again.", "run the timing test again."),
        ("There is no file data/--old/a--b.csv.", "There is no file data/--old/a--b.csv."),
    ],
)
def test_advice_is_given_in_the_pages_words(message, shown):
    assert for_page(message).endswith(shown)


def test_what_the_server_sends_is_worded_but_not_what_a_user_wrote():
    flagged = "Calibrate without --start-from."
    line = views.Message(time="", kind="error", text=flagged, simulated=None, subject="")
    sent = [
        {"faults": [views.Worded(flagged)]},
        State(signal={"message": views.Worded(flagged)}),
        State(failure=flagged, log=[line], status=views.Status(source_down=flagged)),
        views.OperatorQuestion(id="", text=flagged, answers=[]),
        views.Field(name="", kind="text", meaning=flagged),
        views.RigForm(file=str(Path()), mistake=flagged),
        views.Verdict(title="", text=flagged, grade="weak", figures=[], rows=[], charts=[]),
    ]
    assert not any(TERMINAL.search(encode(each).decode()) for each in sent)
    assert flagged in encode(views.StoredNote(id="", when="", text=flagged, run="")).decode()
