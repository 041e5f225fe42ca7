from types import SimpleNamespace

import pytest

from swipt_experiments.bench import timing


@pytest.mark.slow
def test_bench_measures_everything_and_slsqp_never_wins(run):
    record = run("bench --slots 20 --json").json
    timings = {row["what"]: row for row in record["timings"]}
    assert len(timings) == 58
    for what, row in timings.items():
        own, peer = row["value"], row["peer_value"]
        assert min(own, peer) > 0
        expected = {"faster": peer / own, "slower": own / peer, "as much": own / peer}
        assert row["ratio"] == pytest.approx(expected[row["meaning"]]), what
        assert row["ratio"] >= 1 or row["meaning"] == "as much"
    for name in ("paper", "tight", "edge"):
        median, tail = (timings[f"solve, {name}, {at}"] for at in ("median", "99th percentile"))
        assert (median["peer"], median["meaning"]) == ("SLSQP", "faster")
        assert tail["value"] >= tail["peer_value"] == median["value"]
    memory = [row["ratio"] for row in timings.values() if row["unit"] == "KiB"]
    assert len(memory) == 3
    assert all(5 < ratio < 20 for ratio in memory)  # for ten times the subcarriers

    assert len(record["agreement"]) == 5
    assert all(row["compared"] > 0 and row["slsqp_better"] == 0 for row in record["agreement"])
    assert (len(record["exactness"]), len(record["tails"])) == (13, 13)
    for row in record["exactness"]:
        assert row["slots"] >= row["optimal"] >= 0.9 * row["slots"] > 0
        assert (row["worst_gap"] <= row["tolerance"]) == (row["optimal"] == row["slots"])
    assert all(row["slots"] == 20 >= row["optimal"] >= 18 for row in record["tails"])


def test_what_takes_longer_than_its_peer_is_called_slower():
    assert timing.faster("a", 2.0, "b", 8.0)[4:6] == (4.0, "faster")
    assert timing.faster("a", 8.0, "b", 2.0)[4:6] == (4.0, "slower")


def test_times_are_microseconds_and_leave_out_the_first_call(monkeypatch):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(timing, "time", clock)

    def work(*seconds):
        """Each call takes the next of these times."""
        durations = iter(seconds)
        return lambda *_: setattr(clock, "now", clock.now + next(durations))

    assert timing.time_each(work(60, 1, 2), ["a", "b"])[0] == (1e6, 2e6)
    assert timing.interleaved(work(60, 1, 9, 2), work(60, 5, 4, 3), repeats=3) == [2e6, 4e6]
