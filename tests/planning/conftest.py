import pytest

from lampyrid.planning.warm import warm_up


@pytest.fixture(scope="package", autouse=True)
def _compiled():
    warm_up()
