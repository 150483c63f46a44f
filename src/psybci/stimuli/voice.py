"""Text to samples, in the system's own voice. The text never becomes part of a command."""

import functools
import importlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from psybci.errors import PsybciError

NO_VOICE = "Install one (on Debian, espeak-ng), name another in words.voice, or give sound files."
PATIENCE_S = 30
# SAPI's constants: text that is not markup, and a file to create.
_NOT_XML, _CREATE = 16, 3
_WINDOWS_LANGUAGES = {"en": 0x09, "de": 0x07, "fr": 0x0C, "es": 0x0A}


@functools.lru_cache(maxsize=512)
def speech(text: str, voice: str) -> tuple[np.ndarray, int]:
    """Return mono samples that start with the first sound of the text, and their rate."""
    import soundfile

    # eSpeak and macOS take what is in double brackets for commands.
    plain = re.sub(r"[\[\]\x00-\x1f]", " ", text)
    speak = {"win32": _sapi, "darwin": _say}.get(sys.platform, _espeak)
    with tempfile.TemporaryDirectory() as folder:
        try:
            file = Path(folder, "speech.wav")
            speak(plain, voice, file)
            samples, rate = soundfile.read(file, always_2d=True)
        except Exception as error:  # each system fails in its own way
            raise PsybciError(f"This computer has no voice for {voice!r}. {NO_VOICE}") from error
    mono = samples.mean(axis=1)
    # A marker stands for the word's onset, so the voice's own silence must go.
    heard = np.flatnonzero(np.abs(mono) > 0.02 * np.abs(mono).max(initial=0))
    return (mono[heard[0] : heard[-1] + 1] if len(heard) else np.zeros(1)), int(rate)


def _espeak(text: str, voice: str, file: Path) -> None:
    program = shutil.which("espeak-ng") or "espeak"
    _run([program, "-b", "1", "-v", voice, "-w", str(file), "--stdin"], text)


def _say(text: str, voice: str, file: Path) -> None:
    listed = re.findall(r"(?m)^(.+?)\s+([a-z]{2})_\w+\s+#", _run(["say", "-v", "?"], ""))
    names = [name for name, language in listed if voice in (name, language)]
    # The first English voices in the list are novelties, so English takes the system's choice.
    chosen = [] if voice == "en" else ["-v", names[0]]
    _run(["say", *chosen, "--data-format=LEI16@22050", "-o", str(file), "-f", "-"], text)


def _sapi(text: str, voice: str, file: Path) -> None:
    com, client = map(importlib.import_module, ("pythoncom", "win32com.client"))
    com.CoInitialize()
    speaker, stream = client.Dispatch("SAPI.SpVoice"), client.Dispatch("SAPI.SpFileStream")

    def suits(token: Any) -> bool:
        if voice not in _WINDOWS_LANGUAGES:
            return voice.casefold() in token.GetDescription().casefold()
        locale = int(token.GetAttribute("Language").split(";")[0], 16)
        return locale & 0x3FF == _WINDOWS_LANGUAGES[voice]

    speaker.Voice = next(filter(suits, speaker.GetVoices()))
    stream.Open(str(file), _CREATE)
    try:
        speaker.AudioOutputStream = stream
        speaker.Speak(text, _NOT_XML)
    finally:
        stream.Close()


def _run(command: list[str], text: str) -> str:
    return subprocess.run(
        command, input=text, capture_output=True, encoding="utf-8", check=True, timeout=PATIENCE_S
    ).stdout
