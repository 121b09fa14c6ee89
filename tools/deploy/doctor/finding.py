"""What a check says."""

from dataclasses import dataclass
from enum import StrEnum

from lampyrid.tools.deploy.units import unit_name


class Verdict(StrEnum):
    OK = "ok"
    WARN = "warn"
    """The drone can fly."""
    FAIL = "FAIL"
    UNKNOWN = "?"
    """Another failure hides the answer."""


@dataclass(frozen=True)
class Finding:
    """`remedy` is empty only where nothing is wrong, or where `text` already gives one."""

    subject: str
    verdict: Verdict
    text: str
    remedy: str = ""


def ok(subject: str, text: str) -> Finding:
    return Finding(subject, Verdict.OK, _sentence(text))


def warn(subject: str, text: str, remedy: str) -> Finding:
    return Finding(subject, Verdict.WARN, _sentence(text), _sentence(remedy))


def fail(subject: str, text: str, remedy: str) -> Finding:
    return Finding(subject, Verdict.FAIL, _sentence(text), _sentence(remedy))


def unknown(subject: str, text: str) -> Finding:
    return Finding(subject, Verdict.UNKNOWN, _sentence(text))


def not_running(subject: str, service: str) -> Finding:
    return unknown(subject, f"Not checked while the {service} service is down")


def silent(subject: str, service: str) -> Finding:
    return fail(subject, f"The {service} service says nothing", see_journal(service))


def see_journal(service: str) -> str:
    return f"Read `journalctl -e -u {unit_name(service)}`"


def _sentence(text: str) -> str:
    first_word = text.partition(" ")[0]
    text = text[:1].upper() + text[1:] if first_word.isalpha() else text
    return text if not text or text.endswith((".", "?")) else f"{text}."
