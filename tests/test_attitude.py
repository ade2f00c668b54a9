"""The attitude filters on public recordings with optical truth, and the balancing robot.

`pytest tests/test_attitude.py -s` prints the tables of docs/attitude.md and docs/balancing.md.
"""

import csv
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from harness import BINARY, free_endpoint, imud

FILTERS = ["quaternion", "angle", "complementary"]


@pytest.fixture(scope="module")
def scorer(shared):
    sys.path.insert(0, str(shared / "score"))
    import attitude

    return attitude


@pytest.fixture(scope="module")
def peers(shared):
    """The established filters' errors, by filter and recording."""
    table = {}
    with (shared / "data/attitude/peers.csv").open() as file:
        for row in csv.DictReader(file):
            table.setdefault(row["filter"], {})[row["recording"]] = row
    assert len(table["vqf"]) == 20
    return table


def replay_all(shared, folder, names, kind, judge):
    """`judge(estimate, truth)` for each recording, replayed with the filter `kind`."""

    def replay(name):
        estimate = folder / f"{name}.csv"
        log = shared / f"data/attitude/{name}.csv.gz"
        imud("replay", log, "--output", estimate, settings={"attitude.filter": kind})
        verdict = judge(estimate, shared / f"data/attitude/{name}.truth.csv.gz")
        estimate.unlink()
        return verdict

    with ThreadPoolExecutor(2) as pool:
        return dict(zip(names, pool.map(replay, names), strict=True))


def coverage(scorer, estimate_path, truth_path):
    """The share of scored errors of roll, pitch and yaw within the reported 2σ."""
    angles = ["roll", "pitch", "yaw"]
    estimate = scorer.read_columns(
        estimate_path, ["time", *angles, *(f"{a}_sigma" for a in angles)]
    )
    truth = scorer.read_columns(truth_path, ["time", *scorer.QUATERNION, "scored"])
    time, w, x, y, z, _ = truth[truth[:, 5] == 1].T
    rows = estimate[np.searchsorted(estimate[:, 0], time - scorer.TIME_TOLERANCE_S)]
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    errors = (rows[:, 1:4] - np.column_stack([roll, pitch, yaw]) + np.pi) % (2 * np.pi) - np.pi
    return (np.abs(errors) < 2 * rows[:, 4:]).mean(axis=0)


@pytest.fixture(scope="module")
def results(shared, scorer, peers, tmp_path_factory):
    def judge(estimate, truth):
        return scorer.score_file(estimate, truth), coverage(scorer, estimate, truth)

    return replay_all(shared, tmp_path_factory.mktemp("replay"), peers["vqf"], "quaternion", judge)


def test_the_default_filter_beats_vqf(results, peers):
    for name, (score, _) in results.items():
        vqf = peers["vqf"][name]
        total, inclination = float(vqf["total_rmse_deg"]), float(vqf["inclination_rmse_deg"])
        cells = [score.total, total, score.inclination, inclination]
        print(f"| `{name}` |", " | ".join(f"{cell:.2f}" for cell in cells), "|")
        assert score.total <= total + 1.5, name
    total, heading, inclination = np.mean([score for score, _ in results.values()], axis=0)
    print(f"mean: total {total:.2f}°, heading {heading:.2f}°, inclination {inclination:.2f}°")
    assert total <= 2.8
    assert inclination <= 0.88


def test_the_reported_uncertainty_covers_the_real_errors(results):
    for source in ["broad", "phone"]:
        shares = [share for name, (_, share) in results.items() if name.startswith(source)]
        mean, worst = np.mean(shares, axis=0), np.min(shares, axis=0)
        print(f"{source} within 2σ: mean {mean.round(3)}, worst {worst.round(3)}")
        assert (mean > 0.9).all()


@pytest.mark.parametrize(
    ("kind", "peer"), [("angle", "kalman_2state"), ("complementary", "complementary")]
)
def test_the_classical_filters_do_as_the_textbook_ones(shared, scorer, peers, tmp_path, kind, peer):
    scores = replay_all(shared, tmp_path, peers[peer], kind, scorer.score_file)
    total, heading, inclination = np.mean(list(scores.values()), axis=0)
    print(f"{kind}: total {total:.2f}°, heading {heading:.2f}°, inclination {inclination:.2f}°")
    # The textbook's weights are per sample, so they are the same filter only near 100 Hz.
    alike = [name for name in scores if "iphone5" in name]
    textbook = np.mean([float(peers[peer][name]["inclination_rmse_deg"]) for name in alike])
    assert np.mean([scores[name].inclination for name in alike]) == pytest.approx(textbook, rel=0.1)


def balance(*arguments):
    """The example's events as (time, text), and the figures of its report."""
    line = [BINARY.parent / "examples/balance", *arguments]
    output = subprocess.run(line, capture_output=True, text=True, timeout=60, check=True).stdout
    print(*arguments, "\n" + output)
    events = [(float(time), text) for time, text in re.findall(r"([\d.]+) s  (.*)", output)]
    report = next(text for _, text in events if text.startswith("worst"))
    names = ["lean", "error", "distance", "last_lean", "last_distance"]
    return events, dict(zip(names, map(float, re.findall(r"[\d.]+", report)), strict=True))


@pytest.mark.parametrize("kind", FILTERS)
def test_the_robot_recovers_from_a_push_with_each_filter(kind):
    events, figures = balance("--simulated", "--filter", kind, "--seconds", "30")
    assert [text for _, text in events].count("motors on") == 1
    assert 1 < figures["lean"] < 10
    assert figures["last_lean"] < 0.5
    assert figures["last_distance"] < 0.5


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    ("fault", "reason", "delay"), [("cable", "stale", 0.15), ("accelerometer", "not valid", 0.9)]
)
def test_the_motors_stop_when_the_sensors_fail(kind, fault, reason, delay):
    events, _ = balance("--simulated", "--filter", kind, "--fault", fault)
    (failed, _), (stopped, text) = events[-2:]
    assert text == f"motors off: the state is {reason}"
    assert stopped - failed < delay


def test_the_robot_balances_through_a_real_node():
    # A machine that stalls the controller topples the robot, as it would a real one: try again.
    for _ in range(4):
        events, figures = balance("--listen", free_endpoint(), "--seconds", "4")
        assert events[-1][1] == "motors off: the state is stale"
        if figures["lean"] < 15:
            break
    assert 1 < figures["lean"] < 15
