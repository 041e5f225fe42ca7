"""Runs the code in the README and the docs, shortened, and checks their links and their TOML."""

import re
import sys
from importlib.util import find_spec
from unittest import mock

import pytest
from matplotlib.image import imread

from documented import shortening
from documented.inputs import make_files_named_in
from documented.page import PAGES, ROOT, SHELLS, all_blocks, blocks, lines_of, text_of
from documented.shell import run_line
from swipt_agents.training.plan import Plan
from swipt_experiments.commands.train import _read_file
from swipt_experiments.sweeps.sweep_file import read_sweep
from swipt_gym.evaluation.baselines import baseline_names
from swipt_gym.model.scenario import FIELDS, resolve_scenario


def is_a_notebook(page):
    """test_notebook.py then runs its Python."""
    return page.with_suffix(".ipynb").exists()


def is_run_on_an_earlier_page(line, page):
    """Only a command with no arguments, such as `compile`, as no later line needs its files."""
    earlier = (block for one in PAGES[: PAGES.index(page)] for block in blocks(one, *SHELLS))
    is_repeated = any(line in lines_of(block) for block in earlier)
    return is_repeated and re.fullmatch(r"swipt-gym \w+", line) is not None


def run_own_file(block, page, patch):
    """A `py` block stands alone. These libraries are no extras of ours."""
    modules = "d3rlpy", "torchrl.envs", "skrl.envs.wrappers.torch"
    for module in [one for one in modules if find_spec(one.partition(".")[0]) is None]:
        patch.setitem(sys.modules, module, mock.MagicMock())
    exec(compile(block, page.name, "exec"), {})


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python", "py", *SHELLS)],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
@pytest.mark.usefixtures("own_registry")
def test_a_pages_code_runs_from_top_to_bottom(page, run, monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    names = {}
    for language, block in all_blocks(page):
        with pytest.MonkeyPatch.context() as patch:
            if language == "python" and not is_a_notebook(page):
                make_files_named_in(block, page)
                shortening.shorten_python(patch, block)
                exec(compile(block, page.name, "exec"), names)
            elif language == "py":
                run_own_file(block, page, patch)
            elif language in SHELLS:
                shortening.shorten_commands(patch)
                for line in lines_of(block):
                    if not is_run_on_an_earlier_page(line, page):
                        run_line(line, page, run, patch, capsys)
    if page.parent.name == "tutorials" and not is_a_notebook(page):
        names["plt"].close("all")
        assert imread(f"{page.stem}.png").std() > 0.05


@pytest.mark.parametrize(
    "line",
    [
        "swipt-gym solve --no-such-flag",
        "swipt-gym evaluate no-such-policy",
        "python experiments/benchmarks/no_such_script.py",
        "make no-such-target",
        "pip install .[no-such-extra]",
        "pip install numpy scipy numba",
        "no-such-program",
    ],
)
def test_a_wrong_line_would_be_found(line, run, monkeypatch, capsys):
    with pytest.raises(AssertionError):
        run_line(line, PAGES[0], run, monkeypatch, capsys)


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


def table_rows(text):
    return [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("| ")]


def number_in(cell):
    """A share is the cell's first number that is no part of a name."""
    return float(re.search(r"(?<![\w.])−?\d+\.\d+", cell)[0].replace("−", "-"))


def test_the_readmes_ladder_is_that_of_the_generated_tables():
    readme = text_of(ROOT / "README.md").replace("| |", "| - |").replace("| |", "| - |")
    rows = table_rows(readme.partition("## The ladder")[2].partition("\n## ")[0])[1:]
    sections = text_of(ROOT / "docs" / "results" / "ladder.md").split("\n## ")[1:]
    rungs = "an untrained PPO", "`oracle`", "PPO, ", "`tuned-rule`", "the shipped", "the planner"
    for (env, *shares, met), section in zip(rows, sections, strict=True):
        assert env.startswith(section.partition("\n")[0])
        for rung, share in zip(rungs, shares, strict=True):
            found = [row for row in table_rows(section) if row[0].startswith(rung)]
            expected = [number_in(row[1]) for row in found]
            quoted = [] if share == "-" else [number_in(share)]
            assert quoted == pytest.approx(expected, abs=0.051), (env, rung)
        assert met == (found[0][4] if found else "-"), env


def test_every_baseline_is_documented():
    text = text_of(ROOT / "docs" / "baselines.md")
    assert [name for name in baseline_names() if f"| `{name}" not in text.replace(", ", "| ")] == []
