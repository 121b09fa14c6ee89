"""Keeps a node's vote across restarts, so that it never votes twice in one term."""

import os
from pathlib import Path
from typing import Protocol

import msgspec

from lampyrid.errors import InputError
from lampyrid.runtime.election import Vote


class VoteStore(Protocol):
    def load(self) -> Vote: ...

    def save(self, vote: Vote) -> None: ...


class VoteFile:
    def __init__(self, state_dir: Path) -> None:
        state_dir.mkdir(parents=True, exist_ok=True)
        self._path = state_dir / "vote.json"

    def load(self) -> Vote:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=Vote)
        except FileNotFoundError:
            return Vote()
        except msgspec.DecodeError:
            raise InputError(
                f"{self._path} is damaged. With the whole swarm on the ground, delete it."
            ) from None

    def save(self, vote: Vote) -> None:
        draft = self._path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(msgspec.json.encode(vote))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        folder = os.open(self._path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
