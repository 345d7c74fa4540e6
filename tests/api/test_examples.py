import re

import pytest

from apnealab.models.family import FAMILIES
from apnealab.scoring.models import load_model

from support import ROOT, run, write_cohort


def code_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), flags=re.DOTALL)


def test_the_tutorial_runs(tmp_path):
    write_cohort(tmp_path / "cohort")
    printed = run("python", ROOT / "examples/tutorial.py", "cohort", "night0", cwd=tmp_path).stdout
    assert float(re.search(r"mine +\d+ +\d+ +([\d.]+)", printed)[1]) > 0.5
    assert re.search(r"mine less ann: [-+]0\.\d+ \(.* to .*\), p = ", printed)
    assert (tmp_path / "table.tex").read_text().count(" to ") >= 4
    assert (tmp_path / "ranking.pdf").stat().st_size > 5000
    assert (tmp_path / "night.png").stat().st_size > 10_000
    assert load_model(tmp_path / "trees.json").name == "oximetry_features"


@pytest.mark.parametrize("page", ["tutorial.md", "extending.md"])
def test_the_manuals_code_is_that_of_the_examples(page):
    examples = "".join(path.read_text() for path in (ROOT / "examples").rglob("*.py"))
    examples = examples.replace("open_database(source)", 'open_database("hugcdn")').replace("[name]", '["D7"]')
    paragraphs = [part.strip() for block in code_blocks(page) for part in block.split("\n\n")]
    assert len(paragraphs) > 5
    assert [part for part in paragraphs if part not in examples] == []


@pytest.mark.parametrize("family", FAMILIES.built_in)
def test_each_design_key_is_documented(family):
    sections = (ROOT / "docs/families.md").read_text().split("\n## ")
    (section,) = [text for text in sections if f"`{family}`" in text.partition("\n")[0]]
    assert [key for key in FAMILIES.find(family).model_fields if f"`{key}`" not in section] == []
