"""A benchmark's result as a Markdown table, and as a plot beside its peers."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from psybci.core.charts import BLUE, GREY, panels, style

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
PEER = "(peer)"


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    rule = ["---", *["---:"] * (len(header) - 1)]
    print(
        *(f"| {' | '.join(map(str, row))} |" for row in (header, rule, *rows)),
        "",
        sep="\n",
        flush=True,
    )


def show_by_set(first: str, sets: Mapping[str, Mapping[str, float]], form: str) -> None:
    """A column for each set."""
    names = next(iter(sets.values()))
    show(
        [first, *sets],
        ([name, *(format(each[name], form) for each in sets.values())] for name in names),
    )


def plot(
    name: str, measure: str, sets: Mapping[str, Mapping[str, float]], limits: tuple[float, float]
) -> None:
    """A panel for each set, with the peers in grey."""
    with style():
        figure, axes = panels(len(sets), 1 + 0.22 * max(map(len, sets.values())), sharey=True)
        for ax, (title, values) in zip(axes, sets.items(), strict=True):
            ax.barh(
                list(values),
                list(values.values()),
                color=[GREY if PEER in key else BLUE for key in values],
            )
            ax.set(title=title, xlabel=measure, xlim=limits)
        axes[0].invert_yaxis()
        figure.savefig(PICTURES / f"{name}.png", dpi=100)
    print(f"![{measure} of each decoder, with the peers in grey](pictures/{name}.png)\n")
