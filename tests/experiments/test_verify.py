import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

SOLVE = "solve --scenario small --set demand_uw=30 --certificates --out proofs"


@pytest.mark.parametrize(
    "flags", ["--slots 12", "--slots 1 --set n_ers=0 --set n_irs=1 --an-share 0.5"]
)
@pytest.mark.parametrize("kind", ["csv", "npz", "mat"])
def test_what_solve_wrote_verifies_by_itself(run, kind, flags):
    solved = run(f"{SOLVE} {flags} --format {kind} --json").json
    Path("proofs/settings.json").unlink()
    verified = run("verify proofs --json").json["verified"]
    assert [one["status"] for one in verified] == solved["status"]
    assert [one["proven_bound"] for one in verified] == pytest.approx(
        solved["upper_bound"], 1e-5, 1e-5
    )
    assert ("fixed" in run("verify proofs").out) == ("an-share" in flags)


@pytest.mark.parametrize(
    ("name", "factor", "message"),
    [
        ("rate", 1.01, "Its rate is given as"),
        ("upper_bound", 0.99, "Its upper_bound is given as"),
        ("ir_gains", 2, "Its rate is given as"),
        ("power_w", 1.1, "above the"),
    ],
)
def test_an_edited_mat_file_fails(run, name, factor, message):
    run(f"{SOLVE} --slots 3 --format mat")
    arrays = {k: v for k, v in loadmat("proofs/solutions.mat").items() if not k.startswith("_")}
    savemat("edited.mat", arrays | {name: arrays[name] * factor})
    outcome = run("verify edited.mat")
    assert outcome.code == 1
    assert message in outcome.err


def test_a_false_claim_of_infeasibility_fails(run):
    run("solve --scenario paper --certificates --out proofs")
    record = json.loads(Path("proofs/certificates.jsonl").read_text())
    Path("edited.jsonl").write_text(json.dumps(record | {"status": "infeasible"}), "utf-16")
    assert "with no proof" in run("verify edited.jsonl").err


@pytest.mark.parametrize("suffix", [".jsonl", ".npz", ".mat"])
@pytest.mark.parametrize(
    "content", [b"", b"[" * 10**6, b"{}", np.random.default_rng(0).bytes(999)], ids=len
)
def test_a_damaged_file_gets_one_line(run, suffix, content):
    Path(f"file{suffix}").write_bytes(content)
    outcome = run(f"verify file{suffix}")
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)


def test_files_without_proofs_are_named(run):
    run("solve --scenario small --format npz --out plain")
    assert "has no certificate" in run("verify plain").err
