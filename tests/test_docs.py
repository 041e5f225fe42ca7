"""Runs the Python in the README and the docs, and checks their links and their TOML."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from swipt_agents.training.plan import Plan
from swipt_experiments.commands.train import _read_file
from swipt_experiments.sweeps.sweep_file import read_sweep
from swipt_gym.model.scenario import FIELDS, resolve_scenario

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return page.read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


# test_notebook.py runs the page that is also a notebook.
PYTHON_PAGES = [p for p in PAGES if blocks(p, "python") and not p.with_suffix(".ipynb").exists()]


@pytest.mark.slow
@pytest.mark.parametrize("page", PYTHON_PAGES, ids=lambda page: page.name)
def test_a_pages_python_runs_from_top_to_bottom(page, run):
    np.save("csi.npy", np.random.default_rng(0).normal(size=(500, 8, 60)).view(complex))
    names = {}
    is_tutorial = page.parent.name == "tutorials"
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.S | re.M):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "sh" and is_tutorial:
            assert run(block.removeprefix("swipt-gym ")).code == 0
    if is_tutorial:
        names["plt"].close("all")
        assert imread(f"{page.stem}.png").std() > 0.05


def test_links_lead_somewhere():
    for page in PAGES:
        for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            if heading:
                titles = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
                assert heading in [
                    re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles
                ]


def test_the_example_files_are_valid(tmp_path):
    def example(page):
        (tmp_path / "example.toml").write_text(blocks(ROOT / "docs" / page, "toml")[0], "utf-8")
        return tmp_path / "example.toml"

    assert resolve_scenario(example("model.md")).fading == "tdl-c"
    assert len(read_sweep(example("sweeps.md"))) == 2 * 2 * 3 * 3
    for path in (example("agents.md"), *(ROOT / "agents" / "recipes").iterdir()):
        assert sum(Plan(**_read_file(path)[0]).steps.values()) > 1000


def test_every_scenario_field_is_documented():
    text = text_of(ROOT / "docs" / "model.md")
    assert [name for name in FIELDS if f"`{name}`" not in text] == []
