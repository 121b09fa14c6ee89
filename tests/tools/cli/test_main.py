import tomllib

from tests.conftest import ROOT


def test_the_version_is_the_projects(lampyrid):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert lampyrid("--version").stdout == f"lampyrid {version}\n"
