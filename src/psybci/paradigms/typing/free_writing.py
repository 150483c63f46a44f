"""What talking adds to a keyboard's run: its sleep, its phrases, and where the text goes."""

from collections.abc import Iterator, Mapping, Sequence

from psybci.core.events import Marker
from psybci.framework.scene import Look
from psybci.framework.task import TextOutlet
from psybci.paradigms.typing.protocol import KeyboardProtocol
from psybci.paradigms.typing.talk import Sleep, Talk, TalkLine
from psybci.paradigms.typing.view import KeyboardView, notice

# The prior of each key that acts, or types a phrase.
ACTION_SHARE = 0.003


def add_action_prior(prior: Mapping[str, float], talk: Talk) -> dict[str, float]:
    """Return a prior that leaves room for the keys that a language model knows nothing of."""
    extra = dict.fromkeys([*talk.actions, *talk.phrases], ACTION_SHARE)
    total = 1 + sum(extra.values())
    return {key: (share + extra.get(key, 0)) / total for key, share in prior.items()}


def make_sleep(protocol: KeyboardProtocol, past: Sequence[Marker], is_unscripted: bool) -> Sleep:
    """Return the state in which a run begins. Only an unscripted one falls asleep by itself."""
    key, talk = protocol.wake_key(), protocol.talk
    if not (key and is_unscripted):
        return Sleep(key)
    alarm = talk.alarm if talk.alarm in talk.phrases else ""
    sleep = Sleep(key, alarm, talk.sleep_after_s, talk.starts_asleep)
    # A run that is resumed sleeps if its last trial did, or began a sleep.
    if trials := [marker for marker in past if marker.name in ("feedback", "idle_result")]:
        began = not protocol.menu.pages and trials[-1].data["symbol"] == key
        sleep.is_on = trials[-1].name == "idle_result" or began
    return sleep


def list_talk_stimuli(
    protocol: KeyboardProtocol, view: KeyboardView, line: TalkLine, is_unscripted: bool
) -> Iterator[Look]:
    """Yield the letters of the stored text, and every phrase as it is shown and spoken."""
    yield from view.list_line_letters(line.typed)
    for key, phrase in protocol.talk.phrases.items():
        if key not in protocol.talk.spoken:
            yield from view.list_line_letters(line.to_symbols(phrase))
            continue
        yield notice(phrase, is_large=True)
        if is_unscripted:
            yield protocol.words.spoken(phrase)


def load_draft(line: TalkLine, outlet: TextOutlet, is_resumed: bool) -> None:
    """Begin the line with the text that an earlier run left unfinished."""
    if not outlet.draft:
        return
    if not line.goal:
        line.load(outlet.draft, outlet.shown_draft)
    elif not is_resumed:
        # A given text starts on an empty line, which must not overwrite the user's own.
        outlet.finish(outlet.draft, "", elsewhere=False)
