"""`solutions.mat` as MATLAB's users read it."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

DOCS = Path(__file__).parents[3] / "docs"
SOLVE = "solve --scenario small --slots 3 --format mat"


def test_the_terms_are_plain_variables_and_each_variable_is_documented(run):
    assert run("solve --scenario rectifier --slots 2 --format mat --certificates --out a").code == 0
    stored = loadmat("a/solutions.mat")
    assert stored["total_power_w"].tolist() == [[1.0], [1.0]]
    assert stored["weights"].tolist() == [[1, 1.5, 2, 2.5]] * 2
    assert stored["demand_w"] == pytest.approx(np.full((2, 4), 900e-6))
    assert stored["harvester"][3, 0]["max_w"].item() == 3.9e-3
    page = (DOCS / "libraries.md").read_text(encoding="utf-8")
    assert [name for name in stored if name[0] != "_" and f"`{name}`" not in page] == []


def test_verify_notices_a_changed_term(run):
    run(f"{SOLVE} --certificates --out a")
    assert run("verify a").code == 0
    stored = {name: value for name, value in loadmat("a/solutions.mat").items() if name[0] != "_"}
    stored["weights"][1, 0] *= 2
    savemat("a/solutions.mat", stored)
    outcome = run("verify a")
    assert (outcome.code, "weights differs" in outcome.out + outcome.err) == (1, True)


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("octave-cli") and shutil.which("gnuplot")), reason="needs Octave and gnuplot"
)
def test_the_example_recomputes_the_rates_in_octave(run):
    cases = [f"eavesdroppers={kind}" for kind in ("strongest", "irs", "colluding", "unknown")]
    cases += ["n_ers=0", "n_irs=1", "weights=1,3", "n_subcarriers=1"]
    script = f"addpath('{DOCS}'); set(0, 'defaultfigurevisible', 'off');"
    for number, case in enumerate(cases):
        assert run(f"{SOLVE} --set {case} --out {number}").code == 0
        script += f"rate = plot_solutions('{number}/solutions.mat'); save -v7 {number}/r.mat rate;"
    subprocess.run(["octave-cli", "--norc", "--eval", script], check=True, timeout=120)
    for number in range(len(cases)):
        stored, recomputed = (loadmat(f"{number}/{name}.mat") for name in ("solutions", "r"))
        assert recomputed["rate"] == pytest.approx(stored["rate"], rel=1e-9)
