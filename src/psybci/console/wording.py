"""The package's messages in the words of the page, which has no flags and no commands.

Everything that the server says passes through `for_page`.
"""

import functools
import re

_FLAG = r"""(?<![\w/\\.'"=-])--[a-z][a-z-]*"""
_COMMAND = r"`psybci [^`]*`"
FOR_A_TERMINAL = re.compile(f"{_FLAG}|{_COMMAND}")

# Advice that the page gives in another way. The first that fits is used.
_PHRASES = {
    r"Add --resume( to the same command)? to go on": "Press Resume to go on",
    r"Start (the visit|it) again to go on": "Press Resume to go on",
    r"add --accept-flicker": "tick the box about flicker",
    r"Add --visit": "Tick “Whole visit”",
    r"Give --subject\.": "Choose a participant.",
    r"`psybci participant \S+ --consent given`": "“Edit the record”",
    r": `psybci participant \S+ --consent withdrawn`": ". Note the withdrawal in their record",
    r"`psybci unblind`": "“Unblind”",
    r"`psybci repeat`": "“Repeat”, under Past runs,",
    r"`psybci setup` prints": "“Find equipment” shows",
    r"(?<=\. )`psybci timing`": "The timing test",
    r"`psybci timing`": "the timing test",
    r"use `psybci visit`": "choose it as the study",
    r"Choose another --out": "Start the console with another folder",
    r"choose another --out": "start the console with another folder",
    r" Give the study's --out\.": "",
    r", or leave it out with --classes": "",
    r"`psybci protocols NAME` prints a model\.": "Begin from a saved copy of a built-in protocol.",
    r", or for a file (in )?--ch-names": "",
    r", as `--source` takes it": ", such as lsl:NAME or brainflow:cyton",
    r"add --plugin FILE": "name its file under plugins in the protocol",
    r"--set: there": "There",
    r"(?<!\w )--set:? ": "",
    r"--set (?=\S+=)": "the setting ",
    r"`?--display none`?": "the display “None”",
    r"`?--display paced`?": "the display “Window, paced by the clock”",
    r"`?--display window`?": "the display “Window, locked to the refresh”",
    r"with --source, such": "as the source, such",
    r"--source (?=\w+:|sim\b)": "the source ",
    r"as real\. Start again, to make it a rehearsal, or connect the amplifier": (
        "in the real study. Connect the amplifier, or switch to Practice"
    ),
    r"as a rehearsal\. Start again, to make it real": (
        "as practice. To record a person, switch to Real study"
    ),
}
_CONTROLS = {
    "--subject": "Participant",
    "--source": "Source",
    "--text": "Text to spell",
    "--set": "Changed settings",
    "--model": "Model",
    "--no-calibration": "No calibration",
    "--start-from": "Start from",
    "--recheck": "Only check",
    "--earlier": "Also train on",
    "--undo": "Undo errors with",
}


# The page asks for all the messages three times a second.
@functools.lru_cache(maxsize=1024)
def for_page(message: str) -> str:
    """Return a message with the page's controls in place of the command line's flags.

    Advice that can be followed only at a terminal is left out. A line's first sentence, which
    tells the cause, always stays.
    """
    for phrase, words in _PHRASES.items():
        message = re.sub(phrase, words, message)
    message = re.sub(f"`({_FLAG})`", r"\1", message)
    message = re.sub(_FLAG, _name_control, message)
    return "\n".join(map(_without_terminal, message.split("\n")))


def _name_control(flag: re.Match[str]) -> str:
    return f"“{_CONTROLS[flag[0]]}”" if flag[0] in _CONTROLS else flag[0]


def _without_terminal(line: str) -> str:
    cause, *advice = re.split(r"(?<=[.?]) ", line)
    kept = [sentence for sentence in advice if not FOR_A_TERMINAL.search(sentence)]
    return " ".join([FOR_A_TERMINAL.sub(_describe, cause), *kept])


def _describe(found: re.Match[str]) -> str:
    if found[0].startswith("--"):
        return f"the option “{found[0][2:].replace('-', ' ')}”"
    return f"the terminal's command “{found[0].strip('`').split()[1]}”"
