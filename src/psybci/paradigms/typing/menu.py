"""A menu: its pages in a protocol, where a participant is in it, and which key is the target."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Final, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from psybci.core.events import Event, MarkerData
from psybci.core.settings import Line, ListedTable, Section, setting
from psybci.core.textfiles import normalise_spaces
from psybci.framework.appearance import ICON, PictureName
from psybci.framework.task import TaskSpec
from psybci.paradigms.typing.matrix import TypedLine

MAX_PAGES, MAX_CHOICES = 200, 200
MAX_SELECTIONS = 10_000
MORE: Final = "more"
BACK: Final = "back"
Label = Annotated[str, Field(min_length=1, max_length=40)]


class Choice(ListedTable):
    """One choice of a menu. A plain text stands for a choice that types it."""

    label: Label = Field(description="What the key shows, and what `--text` calls it.")
    image: PictureName = setting("", "A picture's file, or `icon:NAME`.")
    open: Line = setting("", "The page that comes next.")
    type: Line = setting("", "Text to add to the line.")
    say: Line = setting("", "Text to speak.")
    send: Line = setting("", "A command for the LSL stream `psybci-commands`.")
    do: Literal["", "speak", "delete", "end"] = setting(
        "", "Speak the line and begin a new one, delete its last character, or end a free run."
    )

    @property
    def acts(self) -> bool:
        return bool(self.type or self.say or self.send or self.do)

    @model_validator(mode="before")
    @classmethod
    def _types_itself(cls, given: Any) -> Any:
        return {"label": given, "type": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.acts or self.open):
            raise ValueError(f"{self.label!r} does nothing. Give it open, type, say, send or do")
        return self


class Page(ListedTable):
    name: Label = Field(description="What `open` and `after` call it.")
    title: Line = setting("", "Shown above the keys.")
    after: Line = setting(
        "", "The page that is shown after a choice has acted. The default is the first page."
    )
    back: bool = setting(True, "Whether it has a key that goes back. The first page has none.")
    choices: tuple[Choice, ...] = Field(
        min_length=1, max_length=MAX_CHOICES, description="In the order of the keys."
    )


class Menu(Section):
    pages: tuple[Page, ...] = setting(
        (),
        "The menu's pages. A run starts on the first, and the keys show that page's choices.",
        max_length=MAX_PAGES,
    )
    back_label: Label = setting("Back", "The label of the key that goes back to the page before.")
    more_label: Label = setting(
        "More",
        "The label of the key that shows more choices, on a page with more choices than keys.",
    )

    def find_page(self, name: str) -> int:
        names = [page.name.casefold() for page in self.pages]
        if name and name.casefold() not in names:
            raise ValueError(f"there is no page {name!r}. The pages are: {', '.join(names):.200}")
        return names.index(name.casefold()) if name else 0

    def choices(self) -> list[Choice]:
        return [choice for page in self.pages for choice in page.choices]

    def files(self) -> list[str]:
        return [c.image for c in self.choices() if c.image and not c.image.startswith(ICON)]

    def goals(self, text: str) -> list[str]:
        """Return the labels in a text with commas between. A word that is none is spelled out."""
        acting = [choice for choice in reversed(self.choices()) if choice.acts]
        known = {choice.type.casefold(): choice.label for choice in acting}
        known |= {choice.label.casefold(): choice.label for choice in acting}
        for name, label in list(known.items()):
            if "," in name[1:]:
                known[", ".join(_split_at_commas(name))] = label
        goals = []
        parts = _split_at_commas(unicodedata.normalize("NFC", text))
        while parts:
            # A label may have commas of its own.
            joined = [", ".join(parts[:n]) for n in range(1, min(len(parts), 8) + 1)]
            n = max((n for n, name in enumerate(joined) if name.casefold() in known), default=0)
            part, parts = joined[n], parts[n + 1 :]
            names = [part.casefold()] if part.casefold() in known else list(part.casefold())
            if not set(names) <= set(known):
                labels = ", ".join(choice.label for choice in acting[::-1])
                raise ValueError(
                    f"the menu has no {part!r:.60}, and cannot spell it. It has: {labels:.400}"
                )
            goals += [known[name] for name in names]
        return goals

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        names = [page.name.casefold() for page in self.pages]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two pages are named {twice[0]!r}")
        ways = []
        for page in self.pages:
            ways.append({self.find_page(choice.open or page.after) for choice in page.choices})
            self.find_page(page.after)  # it must exist, even if no choice leads there
        reached = [0] if self.pages else []
        for number in reached:
            reached += ways[number].difference(reached)
        if lost := [name for number, name in enumerate(names) if number not in reached]:
            raise ValueError(f"no choice opens the page {lost[0]!r}")
        return self


def _split_at_commas(text: str) -> list[str]:
    return [*filter(None, map(normalise_spaces, text.split(",")))]


Key = Choice | Literal["more", "back"] | None


class MenuPlace(NamedTuple):
    """A place in a menu: the pages that were opened, and how often the last was turned."""

    trail: tuple[int, ...] = (0,)
    sheet: int = 0


class Pages:
    """A menu on so many keys. On two keys, a long page comes to taking a choice or passing it."""

    def __init__(self, menu: Menu, n_keys: int) -> None:
        self.menu, self._n_keys = menu, n_keys
        self.sheets = [self._deal(number, page) for number, page in enumerate(menu.pages)]
        self._due: dict[tuple[MenuPlace, str], int | None] = {}

    def list_keys(self, place: MenuPlace) -> list[Key]:
        return self.sheets[place.trail[-1]][place.sheet]

    def after(self, place: MenuPlace, key: Key) -> MenuPlace:
        trail = place.trail
        if key == MORE:
            return MenuPlace(trail, (place.sheet + 1) % len(self.sheets[trail[-1]]))
        if not isinstance(key, Choice):
            return MenuPlace(trail[:-1]) if key == BACK else place
        page = self.menu.find_page(key.open or self.menu.pages[trail[-1]].after)
        return MenuPlace(trail[: trail.index(page) + 1] if page in trail else (*trail, page))

    def intended(self, place: MenuPlace, goal: str) -> int | None:
        """Return the first key of the shortest way, through no other action if it can."""
        if (place, goal) not in self._due:
            found = self._search(place, goal, acting=False)
            if found is None:
                found = self._search(place, goal, acting=True)
            self._due[place, goal] = found
        return self._due[place, goal]

    def _search(self, start: MenuPlace, goal: str, acting: bool) -> int | None:
        ways: list[tuple[MenuPlace, int | None]] = [(start, None)]
        seen = {(start.trail[-1], start.sheet)}
        for place, first in ways:
            for number, key in enumerate(self.list_keys(place)):
                acts = isinstance(key, Choice) and key.acts
                way = number if first is None else first
                if acts and isinstance(key, Choice) and key.label == goal:
                    return way
                then = self.after(place, key)
                if (acting or not acts) and (then.trail[-1], then.sheet) not in seen:
                    seen.add((then.trail[-1], then.sheet))
                    ways.append((then, way))
        return None

    def _deal(self, number: int, page: Page) -> list[list[Key]]:
        """Deal a page's keys to sheets. The way back, or the key that turns, comes last."""
        n = self._n_keys
        keys: list[Key] = [*page.choices]
        back: list[Key] = [BACK] if number and page.back else []
        if len(keys) + len(back) <= n:
            return [[*keys, *[None] * (n - len(keys) - len(back)), *back]]
        keys += back
        parts = (keys[first : first + n - 1] for first in range(0, len(keys), n - 1))
        return [[*part, *[None] * (n - 1 - len(part)), MORE] for part in parts]


class MenuLine(TypedLine):
    """The progress through a menu, in the place of a typed line.

    Its `goal` is the labels of the actions that are the target, and `typed` those that were taken.

    An action cannot be taken back, so a wrong one takes the place of the target.
    """

    def __init__(
        self, pages: Pages, symbols: Sequence[str], goal: list[str], can_end: bool
    ) -> None:
        super().__init__(goal)
        self.pages, self.symbols, self._can_end = pages, list(symbols), can_end
        self.place = MenuPlace()
        self._before: tuple[str | None, ...] = ()
        self.written, self.spoken = "", ""
        self.transcript: list[str] = []
        self.taken: Choice | None = None

    @property
    def done(self) -> bool:
        return super().done or bool(self._can_end and self.taken and self.taken.do == "end")

    @property
    def target(self) -> str | None:
        if not self.goal or self.done:
            return None
        return self.symbols[self.pages.intended(self.place, self.goal[self.position]) or 0]

    def enter(self, symbol: str | None) -> None:
        key = (
            None if symbol is None else self.pages.list_keys(self.place)[self.symbols.index(symbol)]
        )
        self.place, self.spoken = self.pages.after(self.place, key), ""
        self.taken = taken = key if isinstance(key, Choice) and key.acts else None
        if not taken:
            return
        self.typed.append(taken.label)
        self.written = (self.written[:-1] if taken.do == "delete" else self.written) + taken.type
        self.spoken = taken.say
        if taken.do == "speak":
            self.spoken, self.written = f"{taken.say} {self.written}".strip(), ""
        if self.spoken:
            self.transcript.append(self.spoken)

    def restore(self, shown: Iterable[Mapping[str, Any]]) -> None:
        self._before = tuple(data["symbol"] for data in shown)
        for symbol in self._before:
            self.enter(symbol)

    def task(self, limit: int, **fields: Any) -> "MenuSpec":
        return MenuSpec(
            choices=tuple(self.symbols),
            n_planned=len(self.goal) or limit,
            text=", ".join(self.goal) or None,
            goals=tuple(self.goal),
            before=self._before,
            limit=limit,
            **fields,
        )

    def count_remaining(self) -> int:
        """Count the selections that are left, if each is right."""
        line = MenuLine(self.pages, self.symbols, self.goal[self.position :], can_end=False)
        line.place = self.place
        count = 0
        while line.target and count < MAX_SELECTIONS:
            line.enter(line.target)
            count += 1
        return count

    def text(self) -> str:
        """Return what was said, a line each, and what is being written."""
        return "\n".join([*self.transcript, self.written]).strip("\n")

    def outcome(self) -> MarkerData:
        """Return data for the marker of the last selection's feedback."""
        more: MarkerData = {"choice": self.taken.label} if self.taken else {}
        return {**more, "typed": self.text(), "n_correct": self.n_correct if self.goal else None}

    def commands(self, selection: int) -> list[Event]:
        sent = self.taken and self.taken.send
        return [Event("command", {"selection": selection, "command": sent})] if sent else []


class MenuSpec(TaskSpec):
    """The task of using a menu. `before` are the selections of interrupted runs."""

    kind = "menu"
    goals: tuple[str, ...]
    before: tuple[str | None, ...] = ()
    limit: int
