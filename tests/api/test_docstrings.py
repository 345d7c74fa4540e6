"""The examples in the public docstrings. Each runs where `apnealab` is imported and `cohort` is a folder of nights."""

import doctest

import pytest

import apnealab

from support import write_cohort


def examples_of(name):
    found = doctest.DocTestFinder().find(getattr(apnealab, name), name, globs={"apnealab": apnealab})
    return [test for test in found if test.examples]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("examples") / "cohort", nights=6, minutes=40).parent


@pytest.mark.parametrize("name", [name for name in apnealab.__all__ if examples_of(name)])
@pytest.mark.usefixtures("extensions")  # which forgets the folder that an example loads
def test_a_public_docstrings_examples_run(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    report = []
    for test in examples_of(name):
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    assert not report, "".join(report)
