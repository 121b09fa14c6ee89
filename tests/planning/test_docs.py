"""The manual's examples, run as they are printed."""

import re

from lampyrid.formats.plans import read_problem
from lampyrid.planning import Status, solve
from tests.conftest import ROOT

PAGE = (ROOT / "docs" / "planning.md").read_text(encoding="utf-8")


def examples(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def test_the_problem_file_is_solved(tmp_path):
    [text] = examples("toml")
    (tmp_path / "problem.toml").write_text(text)
    assert solve(read_problem(tmp_path / "problem.toml")).status is Status.OK


def test_the_python_examples_run_one_after_another():
    names = {}
    for code in examples("python"):
        exec(code, names)
    assert names["update"].trajectories.keys() == {1, 2}
