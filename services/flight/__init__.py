"""The flight-controller link: it flies the host's orders, and stops and lands without them."""

from lampyrid.services.flight.service import FlightService, create

__all__ = ["FlightService", "create"]
