"""The link between this drone and the rest of the swarm."""

import random
import time
from contextlib import ExitStack, closing
from pathlib import Path

from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.config.ground import GroundConfig
from lampyrid.runtime.keys import Keyring
from lampyrid.runtime.radio import UdpRadio, ZmqRadio, read_secret_key
from lampyrid.runtime.service import Service
from lampyrid.runtime.vote_file import VoteFile
from lampyrid.services.link.service import LinkService


def create(config: DroneConfig | GroundConfig) -> Service:
    nodes, secret_key = config.fleet.nodes, read_secret_key(Path(config.secret_key_file))
    keys, votes = Keyring(config.id, nodes, secret_key), VoteFile(Path(config.state_dir))
    with ExitStack() as on_failure:
        link = LinkService(
            keys,
            config.fleet,
            fallback=on_failure.enter_context(closing(ZmqRadio(config.id, nodes, secret_key))),
            radio=on_failure.enter_context(closing(UdpRadio(config.id, nodes))),
            votes=votes,
            rng=random.Random(),
            now=time.monotonic(),
        )
        on_failure.pop_all()
    return link
