"""The spellers on participants who are resampled from recordings, beside simulated ones."""

import logging
import tempfile
from collections import defaultdict

import numpy as np
from public_data import DATA
from tables import show
from text_prediction import sentences
from visits import calibrated, online_score, plan_of

COPYING = ("online.mode=copy", "online.max_selections=0", "online.max_timeouts=10")
SPELLERS = {
    "p300-fast": ("p300-fast",),
    "p300-talk": ("p300-talk", *COPYING),
    "p300-talk with `default`": ("p300-talk", *COPYING, "language.model=default"),
}


def main() -> None:
    logging.disable(logging.WARNING)
    texts = [text for text in sentences("everyday-en.txt", 40) if "'" not in text]
    rates = defaultdict(list)
    for person in range(3):
        text = " ".join(texts[person * 3 : person * 3 + 2])
        for source in ("sim", f"like:{DATA / 'p300-guger'}"):
            with tempfile.TemporaryDirectory() as out:
                given, models = {"source": source, "subject": f"0{person + 1}"}, {}
                for name, (protocol, *changes) in SPELLERS.items():
                    plan = plan_of(protocol, person, out, *changes, text=text, **given)
                    models[protocol] = models.get(protocol) or calibrated(plan)
                    score = online_score(plan, models[protocol])
                    rates[name, source[:3]].append(score["correct_chars_per_min"])
    show(
        ["Right characters a minute, 3 people", "Simulated", "Resampled from `p300-guger`"],
        (
            [name, *(f"{np.mean(rates[name, kind]):.1f}" for kind in ("sim", "lik"))]
            for name in SPELLERS
        ),
    )


if __name__ == "__main__":
    main()
