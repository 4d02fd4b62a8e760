"""Checkpoint files: a NumPy archive of plain arrays and one JSON header, with no pickle."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .folder import CHECKPOINT, PREVIOUS_CHECKPOINT, write_whole

CHECKPOINT_FORMAT = 1


class Checkpoint(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, Any]


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    text = json.dumps({**checkpoint.header, "format": CHECKPOINT_FORMAT, "arrays": sorted(checkpoint.arrays)})
    header = np.frombuffer(text.encode(), np.uint8)
    write_whole(
        folder / CHECKPOINT,
        lambda file: np.savez(file, header=header, **checkpoint.arrays),
        keep_as=folder / PREVIOUS_CHECKPOINT,
    )


def read_checkpoint(folder: Path, notes: list[str]) -> Checkpoint | None:
    """The newest whole checkpoint, or None if the folder has none at all."""
    damaged = []
    for path in (folder / CHECKPOINT, folder / PREVIOUS_CHECKPOINT):
        if not path.exists():
            continue
        try:
            checkpoint = _read(path)
        except InputError:
            raise
        except Exception:  # damage shows as many kinds of error, the archive's checksums among them
            damaged.append(path)
            continue
        for newer in damaged:
            # Out of the way, or the next save would put it in the good one's place.
            newer.replace(newer.with_suffix(".damaged"))
            notes.append(f"{newer} is damaged; falling back to the previous checkpoint")
        return checkpoint
    if damaged:
        raise InputError(f"every checkpoint in {folder} is damaged; delete them to start afresh")
    return None


def _read(path: Path) -> Checkpoint:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        if stored.zip.testzip() is not None:
            raise ValueError("wrong checksum")
        arrays = dict(stored)
    header = json.loads(arrays.pop("header").tobytes())
    if header["format"] > CHECKPOINT_FORMAT:
        raise InputError(f"{path} has format {header['format']}, from a newer zone_mpi; upgrade to resume it")
    if sorted(arrays) != header["arrays"]:
        raise ValueError("arrays are missing")
    return Checkpoint(header, arrays)
