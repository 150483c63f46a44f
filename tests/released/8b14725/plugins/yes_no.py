"""A paradigm of a lab's own: two words light up in turn. Run it with yes_no.toml."""

from psybci.authoring import Event, Frames, Paradigm, Protocol, Scene, Text, await_decision, show

DIM, LIT, CUE, CHOSEN = (0.3, 0.3, 0.3), (1.0, 1.0, 1.0), (1.0, 0.8, 0.2), (0.35, 0.75, 1.0)
WORDS = ["YES", "NO"]
ITEMS = (Text("YES", -0.3, 0, 0.12, DIM), Text("NO", 0.3, 0, 0.12, DIM))


def scene(word: str | None = None, color: tuple[float, float, float] = LIT) -> Scene:
    return Scene(ITEMS, tints={WORDS.index(word): color} if word else {})


class YesNoProtocol(Protocol):
    questions: int = 8
    repetitions: int = 12


class YesNo(Paradigm):
    protocol_type = YesNoProtocol

    def task(self) -> dict[str, object]:
        return {"mode": "copy", "choices": WORDS, "n_planned": self.protocol.questions}

    def stimuli_to_preload(self) -> tuple[Text, ...]:
        return ITEMS

    def frames(self) -> Frames[None]:
        second, rng = round(self.setup.timebase.refresh_hz), self.setup.rng
        for number in range(self.protocol.questions):
            target = str(rng.choice(WORDS))
            about = {"selection": number, "target": target}
            yield from show(scene(target, CUE), second, Event("cue", about))
            yield from show(scene(), second)
            for word in rng.permutation(WORDS * self.protocol.repetitions).tolist():
                kind = "target" if word == target else "nontarget"
                flash = Event("flash", about | {"symbols": [word], "trial_type": kind})
                yield from show(scene(word), second // 10, flash)
                yield from show(scene(), second // 2)
            ended = Event("trial_end", about)
            if self.setup.phase == "calibration":
                yield from show(scene(), second, ended)
                continue
            tick = yield from await_decision(scene(), number, ended)
            result = Event("feedback", about | {"symbol": tick.symbol, "frames": second})
            yield from show(scene(tick.symbol, CHOSEN), second, result)


PARADIGMS = {"yes-no": YesNo}
