"""Telling people apart, and telling rest from mental load, on real recordings."""

import logging

from public_data import DATA, people_of
from tables import show

from psybci import api
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.training import train
from psybci.paradigms.imagery.decoder_settings import ImagerySettings


def load_across_people() -> float:
    """With no alignment, which would whiten a lasting state away."""
    people, right = people_of("workload-arithmetic"), []
    settings = ImagerySettings(name="bandpower-lda", bands=((4, 8), (8, 13), (13, 30)))
    for own in people:
        others = [run for each in people if each is not own for run in each]
        model = train(others, settings, ["rest", "arithmetic"])
        right.append(evaluate_model(model, own)["accuracy"])
    return sum(right) / len(right)


def main() -> None:
    logging.disable(logging.WARNING)
    rows = []
    for method in ("poulos1999", "marcel2007"):
        found = api.identify(DATA / "imagery-people", method)
        error = (
            f"; half total error {e:.1%}" if (e := found["half_total_error"]) is not None else ""
        )
        rows.append(
            [
                f"{method}: 11 people, one day",
                "{accuracy:.1%} (chance {chance:.1%})".format_map(found) + error,
            ]
        )
    share = load_across_people()
    rows.append(["Rest or arithmetic: 12 people, each left out", f"{share:.1%} (chance 50%)"])
    show(["Real recordings", "Accuracy"], rows)


if __name__ == "__main__":
    main()
