"""The process that leads the swarm when its drone is elected."""

from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.service import Service
from lampyrid.services.host.service import HostService


def create(config: DroneConfig) -> Service:
    return HostService(config)
