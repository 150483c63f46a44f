"""A language model's files: fetching all of them from the hub, and telling which they are."""

import hashlib
import json
from pathlib import Path

from psybci.errors import PsybciError

_FETCHED = ["*.json", "*.safetensors", "*.txt", "*.model"]
_INDEX = "model.safetensors.index.json"
# A tokenizer is in any one of these sets of files.
_TOKENIZERS = (["tokenizer.json"], ["vocab.json", "merges.txt"], ["vocab.txt"], ["*.model"])


def fetch_model(name: str) -> Path:
    """Return a model's folder in the hub's cache, using the network only if it is not whole."""
    from huggingface_hub import hf_hub_download, snapshot_download, try_to_load_from_cache

    try:
        config = try_to_load_from_cache(name, "config.json")
        if isinstance(config, str):
            folder = Path(config).parent
            if not _list_lacking(folder) and (folder / "tokenizer_config.json").is_file():
                return folder
        folder = Path(snapshot_download(name, allow_patterns=_FETCHED, ignore_patterns="*/*"))
        # The hub's client takes a file that is there for whole.
        for file in _list_damaged(folder):
            hf_hub_download(name, file, force_download=True)
    # The hub's client raises errors of many kinds.
    except Exception as error:
        raise PsybciError(
            f"The language model {name!r} is no folder, and cannot be fetched: {error!s:.200}"
        ) from error
    # Without a network, the client hands over whatever part it has.
    if lacking := _list_lacking(folder):
        raise PsybciError(
            f"The language model {name!r} is not whole, and cannot be fetched: it lacks "
            f"{lacking[0]}. Connect to the internet, or choose another."
        )
    return folder


def identify_revision(folder: Path) -> str:
    """Return the name and commit of a model from the hub, or else a hash of the folder's files."""
    if folder.parent.name == "snapshots" and folder.parents[1].name.startswith("models--"):
        model = folder.parents[1].name.removeprefix("models--").replace("--", "/")
        return f"{model}@{folder.name}"
    lines = []
    for name in sorted({p.name for kind in (*_FETCHED, "*.bin") for p in folder.glob(kind)}):
        with (folder / name).open("rb") as file:
            lines.append(f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {name}\n")
    return f"sha256:{hashlib.sha256(''.join(lines).encode()).hexdigest()}"


def _list_lacking(folder: Path) -> list[str]:
    if damaged := _list_damaged(folder):
        return damaged
    weights = {"model.safetensors"}
    if (folder / _INDEX).is_file():
        weights = set(json.loads((folder / _INDEX).read_bytes())["weight_map"].values())
    lacking = [name for name in ("config.json", *sorted(weights)) if not (folder / name).is_file()]
    has_tokenizer = any(all(any(folder.glob(name)) for name in own) for own in _TOKENIZERS)
    return lacking if has_tokenizer else [*lacking, "a tokenizer"]


def _list_damaged(folder: Path) -> list[str]:
    """Return the files that were cut short."""
    from safetensors import SafetensorError, safe_open

    damaged = []
    for path in sorted(folder.iterdir()):
        try:
            if path.suffix == ".json":
                json.loads(path.read_bytes())
            elif path.suffix == ".safetensors":
                safe_open(path, "numpy")
        except (OSError, ValueError, SafetensorError):
            damaged.append(path.name)
    return damaged
