import pytest

from tests.autopilot.rig import FIRMWARES, Rig


@pytest.fixture(params=FIRMWARES)
def firmware(request):
    return request.param


@pytest.fixture
def rig(firmware):
    return Rig(firmware)
