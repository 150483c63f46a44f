"""Downloads that broke off, from a stand-in for the hub's client."""

import hashlib
import json
import shutil

import numpy as np
import pytest

from psybci.errors import PsybciError
from psybci.paradigms.typing.language.files import fetch_model, identify_revision

hub = pytest.importorskip("huggingface_hub")
save_file = pytest.importorskip("safetensors.numpy").save_file

NAME, COMMIT = "lab/tiny", "c" * 40
SHARDS = ["model-1.safetensors", "model-2.safetensors"]
FILES = ["config.json", "tokenizer.json", "model.safetensors.index.json", *SHARDS]


class Hub:
    """Like the real client, it leaves alone the files that are there, and all of them offline."""

    def __init__(self, root):
        self.source, self.is_online, self.n_calls = root / "hub", True, 0
        self.cached = root / "models--lab--tiny" / "snapshots" / COMMIT
        self.source.mkdir()
        for name in (*FILES[:3], "tokenizer_config.json"):
            (self.source / name).write_text(json.dumps({"weight_map": dict(enumerate(SHARDS))}))
        for name in SHARDS:
            save_file({"weight": np.ones(100)}, self.source / name)
        shutil.copytree(self.source, self.cached)

    def try_to_load_from_cache(self, name, file):
        return str(self.cached / file) if (self.cached / file).exists() else None

    def snapshot_download(self, name, **_):
        self.n_calls += 1
        for path in self.source.iterdir() if self.is_online else ():
            if not (self.cached / path.name).exists():
                shutil.copy(path, self.cached)
        return str(self.cached)

    def hf_hub_download(self, name, file, force_download):
        if not self.is_online:
            raise ConnectionError("There is no network.")
        shutil.copy(self.source / file, self.cached)


@pytest.fixture
def client(tmp_path, monkeypatch):
    client = Hub(tmp_path)
    for name in ("try_to_load_from_cache", "snapshot_download", "hf_hub_download"):
        monkeypatch.setattr(hub, name, getattr(client, name))
    return client


def test_a_whole_model_needs_no_network(client):
    assert identify_revision(fetch_model(NAME)) == f"{NAME}@{COMMIT}" and client.n_calls == 0


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("harm", ["missing", "cut"])
def test_a_broken_download_is_refused_offline_and_completed_online(name, harm, client):
    whole = (client.cached / name).read_bytes()
    (client.cached / name).unlink()
    if harm == "cut":
        (client.cached / name).write_bytes(whole[:-9])
    client.is_online = False
    with pytest.raises(PsybciError, match="cannot be fetched"):
        fetch_model(NAME)
    client.is_online = True
    assert (fetch_model(NAME) / name).read_bytes() == whole


def test_a_folder_is_known_by_the_hash_of_its_checksums(tmp_path):
    for name in ("model.safetensors", "config.json", "README.md"):
        (tmp_path / name).write_bytes(b"")
    empty = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
    listing = f"{empty}  config.json\n{empty}  model.safetensors\n"
    assert identify_revision(tmp_path) == f"sha256:{hashlib.sha256(listing.encode()).hexdigest()}"
