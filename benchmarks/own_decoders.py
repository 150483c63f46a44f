"""EEGNet and pyRiemann's pipelines as plugins, beside the default decoders, on one signal path."""

import shutil
import tempfile
from pathlib import Path

from public_data import DATA
from tables import show

from psybci import api
from psybci.core.plugins import use_plugin

SETS = {
    "p300-guger": ("ensemble", None),
    "ssvep-exo": ("blend", (2.0, 4.0)),
    "imagery-left-right": ("auto", None),
}


def main() -> None:
    for name in ("riemann", "eegnet"):
        use_plugin(Path(__file__).parents[1] / "examples" / f"{name}.py")
    rows = []
    for name, (default, window) in SETS.items():
        with tempfile.TemporaryDirectory() as folder:
            copy = shutil.copytree(DATA / name, Path(folder, name), copy_function=shutil.copyfile)
            found = api.study(copy, folder, decoders=[default, "riemann", "eegnet"], window=window)
        rows += [
            (
                name,
                row["decoder"],
                row["n"],
                f"{row['measure']} {row['mean']:.3f}",
                f"{row['fit_s']:.1f}",
                f"{row['decide_ms']:.2f}",
            )
            for row in found["decoder_means"]
        ]
    show(["Set", "Decoder", "People", "Held-out runs", "Fit, s", "Decide, ms"], rows)


if __name__ == "__main__":
    main()
