import pytest


@pytest.mark.slow
def test_bench_measures_everything_and_slsqp_never_wins(run):
    record = run("bench --slots 20 --json").json
    assert len(record["timings"]) == 36
    assert all(row["ratio"] > 0 for row in record["timings"])
    assert all(row["compared"] > 0 and row["slsqp_better"] == 0 for row in record["agreement"])
