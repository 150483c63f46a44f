"""Eight virtual hours of typing, and an hour of looking away. The peer is the first hour."""

import logging
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from unittest import mock

import numpy as np
import psutil
from public_data import DATA
from tables import show
from text_prediction import sentences
from visits import calibrated, plan_of

from psybci.core.events import Marker
from psybci.framework.paradigm import Tick
from psybci.paradigms.typing.keyboard import Keyboard
from psybci.paradigms.typing.matrix import TypedLine
from psybci.paradigms.typing.sending.text_outlet import Outlet
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.plan import Plan
from psybci.sessions.running import perform_run
from psybci.storage.run import Run

HOUR_S = 3600
N_PEOPLE = 8


class Carer(RemoteOperator):
    """An operator who stops the run after some hours, and measures each hour meanwhile."""

    def __init__(self, hours: int) -> None:
        self.end_s, self.time, self.n_put_away = hours * HOUR_S, 0.0, 0
        self.memory: dict[int, float] = {}
        self.between_ms: dict[int, list[float]] = defaultdict(list)
        self.frame_ms: dict[int, list[float]] = defaultdict(list)
        self._last = self._began = time.thread_time()
        self._n_frames = 0

    def commands(self) -> Sequence[tuple[str, str]]:
        return [("key", "escape")] if self.time >= self.end_s else []

    def observe(self, tick: Tick, markers: Sequence[Marker]) -> None:
        self.time, now = tick.time, time.thread_time()
        self._n_frames += 1
        for marker in markers:
            if marker.name == "put_away":
                self.n_put_away += len(marker.data["text"])
            elif marker.name == "cue":
                hour = int(tick.time // HOUR_S)
                # The frame of a cue comes after the prediction and the text's bookkeeping.
                self.between_ms[hour].append(1e3 * (now - self._last))
                self.frame_ms[hour].append(1e3 * (now - self._began) / self._n_frames)
                self.memory[hour] = psutil.Process().memory_info().rss / 2**20
                self._began, self._n_frames = now, 0
        self._last = time.thread_time()


def unscripted(plan: Plan) -> Plan:
    """Return the plan as it is for a person: with no text, and with the protocol's own limits."""
    limits = {"max_selections": 10_000, "max_timeouts": 10_000}
    return replace(plan, protocol=plan.protocol.changed("online", intent="", **limits))


def type_for_a_day() -> None:
    carer = Carer(8)
    text = ". ".join(each for each in sentences("everyday-en.txt", 400) if each.isascii())
    wanted = list(text.upper().replace(" ", "_") * 4)

    def target(keyboard: Keyboard) -> str | None:
        line, first = keyboard.line, carer.n_put_away
        goal = wanted[first : first + 600]
        own = TypedLine(goal, line.backspace, typed=line.typed, offers=line.offers)
        return keyboard.sleep.key if keyboard.sleep.is_on else own.target

    with tempfile.TemporaryDirectory() as out:
        plan = unscripted(calibrated(plan_of("p300-talk", 0, out)))
        with mock.patch.object(Keyboard, "target", property(target)):
            perform_run(plan, remote=carer)
        files = (next(plan.out.rglob(n)) for n in ("my-sentences.txt", "unfinished-text.txt"))
        kept = " ".join("".join(file.read_text(encoding="utf-8") for file in files).split())
    show(
        ["Hour", "Selections", "Memory, MB", "To prepare a selection, ms", "To work a frame, ms"],
        (
            [
                hour + 1,
                len(carer.between_ms[hour]),
                f"{carer.memory[hour]:.0f}",
                f"{np.median(carer.between_ms[hour]):.1f}",
                f"{np.median(carer.frame_ms[hour]):.2f}",
            ]
            for hour in (0, 1, 3, 7)
        ),
    )
    same = [a == b for a, b in zip(kept.upper().replace(" ", "_"), wanted, strict=False)]
    n_right = [*same, False].index(False)
    print(f"The person's files hold {len(kept)} characters. The first {n_right} are as meant.\n")


def look_away(protocol: str, source: str) -> list[object]:
    runs: list[Run] = []
    n_sent = 0
    for person in range(N_PEOPLE):
        with tempfile.TemporaryDirectory() as out, mock.patch.object(Outlet, "send") as send:
            given = {"source": source, "subject": f"0{person + 1}"}
            plan = calibrated(plan_of(protocol, person, out, "online.mode=free", **given))
            runs.append(run := perform_run(unscripted(plan), remote=Carer(1)))
            # They are read before their folder goes.
            assert run.markers
            n_sent += any(call.args[0] and call.args[1] for call in send.call_args_list)
    trials = [run.named("feedback", "idle_result") for run in runs]
    made = [marker.name for own in trials for marker in own if marker.data["symbol"]]
    names = ([marker.name for marker in own] for own in trials)
    return [
        len(made),
        made.count("feedback"),
        sum(pair == ("idle_result", "feedback") for own in names for pair in pairwise(own)),
        sum(len(run.named("speech")) for run in runs),
        n_sent + sum(bool(run.named("command")) for run in runs),
        sum(run.complete for run in runs),
    ]


def main() -> None:
    logging.disable(logging.WARNING)
    type_for_a_day()
    like = f"like:{DATA / 'p300-guger'}"
    cases = {
        "p300-talk, simulated": ("p300-talk", "sim"),
        "p300-talk, resampled from `p300-guger`": ("p300-talk", like),
        "talk-board, resampled": ("talk-board", like),
        "cvep-talk, simulated": ("cvep-talk", "sim"),
    }
    head = [
        "Stray selections",
        "Of them awake",
        "False wakes",
        "Spoken",
        "Hours that sent",
        "Ended",
    ]
    show(
        [f"{N_PEOPLE} people look away for an hour each", *head],
        ([name, *look_away(*case)] for name, case in cases.items()),
    )


if __name__ == "__main__":
    main()
