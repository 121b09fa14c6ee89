"""docs/configuration.md says what the settings classes say."""

import re

import pytest
from msgspec.inspect import type_info

from lampyrid.errors import InputError
from lampyrid.runtime.config.drone import DroneConfig, load_config
from lampyrid.runtime.config.ground import GroundConfig
from lampyrid.tools.deploy import reference
from tests.conftest import ROOT
from tests.tools.deploy.conftest import edit, make_fleet

PAGE = ROOT / reference.PAGE


def test_the_reference_is_up_to_date():
    written = PAGE.read_text().partition(reference.MARK)[2]
    assert written == reference.render_reference(), f"run `python -m {reference.__name__}`"


@pytest.mark.parametrize("settings", [DroneConfig, GroundConfig])
def test_every_key_is_explained_here_or_on_its_own_page(settings):
    unexplained = []
    for name, _, table in reference.tables(type_info(settings)):
        page = reference.EXPLAINED_IN.get(name)
        text, notes = page and PAGE.with_name(page).read_text(), reference.docstrings(table.cls)
        for key in reference.keys(table):
            if not (re.search(rf"[`.\n]{key.name}\b", text) if page else notes[key.name]):
                unexplained.append(f"{name}.{key.name}")
    assert not unexplained


def test_the_examples_of_mistakes_are_real(tmp_path):
    section = PAGE.read_text().partition("## Mistakes")[2].partition(reference.MARK)[0]
    examples = re.findall(r"(?m)^\| `(.*?)` \| (.*) \|$", section)
    assert len(examples) == 3
    for index, (line, answer) in enumerate(examples):
        path = make_fleet(tmp_path / str(index))
        edit(path, "[failsafe]", f"[failsafe]\n{line}")
        with pytest.raises(InputError, match=re.escape(answer)):
            load_config(path)
