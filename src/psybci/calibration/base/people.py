"""What a lab model did for each person who was left out of its training."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from psybci.decoding.significance import ALPHA

# A newcomer falls outside the range of n people up to 2 times in n + 1: from here, 1 time in 10.
MANY_PEOPLE = 19


class PersonResult(BaseModel):
    """The result of one person, by a model that was trained on other people. It names nobody.

    Attributes
    ----------
    n_tested : int
        Their trials, or for a speller their selections.
    n_correct : int or None
        How many of those were right, where `accuracy` is a plain share of them.
    accuracy, chance : float or None
        The share that was right, and that of guessing. None for evoked responses without a speller.
    auc : float or None
        That of their single trials, for evoked responses.
    correct_by_repetition : list of int
        For a speller, the selections that were right after 1, 2, ... repetitions.
    p_value : float
        That of their own trials against chance.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    n_tested: int
    n_correct: int | None = None
    accuracy: float | None = None
    chance: float | None = None
    auc: float | None = None
    correct_by_repetition: list[int] = []
    p_value: float

    @property
    def rank(self) -> tuple[float, float]:
        """What people are sorted by, from the lowest result to the highest."""
        return self.accuracy or 0.0, self.auc or 0.0

    def format_accuracy(self) -> str:
        """Return the accuracy with the counts behind it, or nothing if there is none."""
        if self.accuracy is None:
            return ""
        if self.n_correct is None:
            return f"{self.accuracy:.0%} of {self.n_tested}"
        return f"{self.n_correct} of {self.n_tested} ({self.accuracy:.0%})"


def describe_range(people: Sequence[PersonResult]) -> str:
    """Return the lowest and the highest result in words, or nothing if there is none."""
    if scored := [person for person in people if person.accuracy is not None]:
        low, high = (pick(scored, key=lambda person: person.rank) for pick in (min, max))
        unit = "selections" if low.correct_by_repetition else "trials"
        return (
            f"from {low.format_accuracy()} to {high.format_accuracy()} {unit} right, "
            f"where chance is {low.chance:.0%}"
        )
    areas = [person.auc for person in people if person.auc is not None]
    if not areas:
        return ""
    return f"an AUC from {min(areas):.2f} to {max(areas):.2f}, where chance is 0.5"


def count_above_chance(people: Sequence[PersonResult]) -> int:
    """Count the people whose own trials beat chance."""
    return sum(person.p_value < ALPHA for person in people)


def tabulate_people(people: Sequence[PersonResult]) -> list[str]:
    """Return the lines of a table with a row for each person, without its empty columns."""
    columns = {
        "Left out, lowest first": [str(number) for number in range(1, len(people) + 1)],
        "Right": [person.format_accuracy() for person in people],
        "AUC": ["" if person.auc is None else f"{person.auc:.2f}" for person in people],
        "Beats chance": ["yes" if person.p_value < ALPHA else "not shown" for person in people],
    }
    filled = [[title, *cells] for title, cells in columns.items() if any(cells)]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in filled]
    return ["  ".join(row) for row in zip(*padded, strict=True)]
