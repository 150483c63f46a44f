"""A paradigm of a lab's own: two words light up in turn. Run it with yes_no.toml."""

from typing import Any

from psybci.authoring import (
    Event,
    Frames,
    Paradigm,
    Protocol,
    Scene,
    Setup,
    Text,
    await_decision,
    show,
)

WORDS = {"YES": -0.3, "NO": 0.3}
DIM, LIT, CUE, CHOSEN = (0.3, 0.3, 0.3), (1.0, 1.0, 1.0), (1.0, 0.8, 0.2), (0.35, 0.75, 1.0)


class YesNoProtocol(Protocol):
    questions: int = 8
    flashes: int = 24


class YesNo(Paradigm):
    protocol_type = YesNoProtocol

    def __init__(self, protocol: YesNoProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self.protocol = protocol
        self.words = tuple(Text(word, x, 0, 0.12, DIM) for word, x in WORDS.items())

    def task(self) -> dict[str, Any]:
        return {"mode": "copy", "choices": list(WORDS), "n_planned": self.protocol.questions}

    def looks(self) -> tuple[Text, ...]:
        return self.words

    def scene(self, word: str | None = None, color: tuple[float, float, float] = LIT) -> Scene:
        return Scene(self.words, {list(WORDS).index(word): color} if word else {})

    def frames(self) -> Frames[None]:
        second, rng = round(self.setup.timebase.refresh_hz), self.setup.rng
        for number in range(self.protocol.questions):
            target = str(rng.choice(list(WORDS)))
            about = {"selection": number, "target": target}
            yield from show(self.scene(target, CUE), second, Event("cue", about))
            yield from show(self.scene(), second)
            for word in rng.permutation([*WORDS] * (self.protocol.flashes // 2)).tolist():
                flash = {
                    "symbols": [word],
                    "trial_type": "target" if word == target else "nontarget",
                }
                yield from show(self.scene(word), second // 10, Event("flash", about | flash))
                yield from show(self.scene(), second // 2)
            ended = Event("trial_end", about)
            if self.setup.phase == "calibration":
                yield from show(self.scene(), second, ended)
                continue
            tick = yield from await_decision(self.scene(), number, ended)
            result = Event("feedback", about | {"symbol": tick.symbol, "frames": second})
            yield from show(self.scene(tick.symbol, CHOSEN), second, result)


PARADIGMS = {"yes-no": YesNo}
