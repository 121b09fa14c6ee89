"""The link between this drone and the rest of the swarm."""

import random
import time
from pathlib import Path

from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.radio import ZmqRadio, read_secret_key
from lampyrid.runtime.service import Service
from lampyrid.runtime.vote_file import VoteFile
from lampyrid.services.link.service import LinkService


def create(config: DroneConfig) -> Service:
    votes = VoteFile(Path(config.state_dir))
    radio = ZmqRadio(config.id, config.fleet.nodes, read_secret_key(Path(config.secret_key_file)))
    return LinkService(
        config.id,
        config.fleet,
        radio=radio,
        votes=votes,
        rng=random.Random(),
        now=time.monotonic(),
    )
