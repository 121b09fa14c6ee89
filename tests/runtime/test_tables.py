"""The topic table, the service table and the messages agree with each other."""

import importlib.util
import re

import pytest

from lampyrid.runtime.topics import LINK, TOPICS
from lampyrid.services.table import SERVICE_NAMED, SERVICES
from tests.conftest import ROOT
from tests.runtime.schemas import AIRBORNE_TOPICS, numbers


@pytest.mark.parametrize("topic", TOPICS, ids=lambda topic: topic.name)
def test_every_number_has_a_unit(topic):
    assert [where for where, unit in numbers(topic.message) if unit is None] == []


def test_names_and_messages_are_unique():
    assert len({topic.name for topic in TOPICS}) == len(TOPICS)
    assert len({topic.message for topic in TOPICS}) == len(TOPICS)


def test_every_service_has_its_module():
    assert all(importlib.util.find_spec(f"lampyrid.services.{it.name}") for it in SERVICES)


def test_the_link_hears_all_that_it_must_carry():
    carried = {topic.message for topic in AIRBORNE_TOPICS if topic.publisher != LINK}
    assert carried <= set(SERVICE_NAMED[LINK].hears)


def test_the_manual_lists_every_topic_with_its_publisher_and_route():
    page = (ROOT / "docs" / "messages.md").read_text()
    listed = re.findall(r"^\| `(\w+)` \| (\w+) \| ([a-z ]+) \|", page, re.MULTILINE)
    routes = [(it.name, it.publisher, it.route.name.lower().replace("_", " ")) for it in TOPICS]
    assert sorted(listed) == sorted(routes)
