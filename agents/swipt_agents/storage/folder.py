"""An agent on disk: `agent.json`, and the plain weights in the `.npz` file that it names."""

import hashlib
import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym import InputError
from swipt_gym.internal import checks, files, upgraded_run

FORMAT_VERSION = 2
MANIFEST = "agent.json"
_WEIGHTS_NAME = re.compile(r"weights-[0-9a-f]{16}\.npz")
_FIELDS = {"model": dict, "env_options": dict, "training": dict, "weights": str, "sha256": str}

Weights = dict[str, NDArray[Any]]


def write_agent(folder: Path, manifest: dict[str, Any], weights: Weights, overwrite: bool) -> None:
    """The weights are named by their hash, so replacing the manifest switches agents at once."""
    if not overwrite:
        files.refuse_existing(folder / MANIFEST, how_to_force="overwrite=True")
    packed = io.BytesIO()
    np.savez(packed, **weights)  # type: ignore[arg-type]
    digest = hashlib.sha256(packed.getvalue()).hexdigest()
    name = f"weights-{digest[:16]}.npz"
    whole = {"format_version": FORMAT_VERSION, **manifest, "weights": name, "sha256": digest}
    text = files.json_text(whole)
    files.write_bytes(folder / name, packed.getvalue())
    files.write_bytes(folder / MANIFEST, text.encode())
    for path in folder.iterdir():
        if _WEIGHTS_NAME.fullmatch(path.name) and path.name != name:
            path.unlink()


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{MANIFEST} is damaged ({error}).") from None
    if not isinstance(manifest, dict) or "format_version" not in manifest:
        raise InputError(f"{MANIFEST} is damaged: it has no format_version.")
    checks.format_version(manifest["format_version"], FORMAT_VERSION)
    for name, kind in _FIELDS.items():
        if not isinstance(manifest.get(name), kind):
            raise InputError(f"{MANIFEST} is damaged: {name!r} is missing or of the wrong type.")
    if not _WEIGHTS_NAME.fullmatch(manifest["weights"]):
        raise InputError(f"{MANIFEST} is damaged: it names the weights {manifest['weights']!r}.")
    return upgraded_run(manifest)


def read_agent(folder: Path) -> tuple[dict[str, Any], Weights]:
    try:
        manifest = _read_manifest(folder / MANIFEST)
        content = (folder / manifest["weights"]).read_bytes()
        if hashlib.sha256(content).hexdigest() != manifest["sha256"]:
            raise InputError(f"{manifest['weights']} is damaged: its checksum does not match.")
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return manifest, dict(archive)
    except OSError as error:
        raise InputError(f"Cannot load the agent: {error.filename}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"Cannot load the agent in {folder}: {error}") from None
