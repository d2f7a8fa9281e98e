"""The falsify command, and the explanation under a failed candidate."""

import numpy as np
import pytest

import cvxprecode as cpc

PROBLEM = 'design = "SumRate"\nsignal = [1, 2]\npower = 10\n'
FORMULAS = """
from beside import floors_of

print("loading")

def unclipped(p):
    floors = floors_of(p)
    return (p.power + floors.sum()) / len(floors) - floors

def right(p):
    return p.closed_form()

if __name__ == "__main__":
    raise SystemExit("run as a script")
"""


@pytest.fixture
def falsify(cli, write):
    write("def floors_of(p):\n    return p.noise / p.signal\n", "mine/beside.py")
    write(FORMULAS, "mine/f.py")
    return lambda *more: cli("falsify", write(PROBLEM), "--formula", *more)


def test_a_counterexample_gives_status_1_and_lines_to_paste(falsify):
    outcome = falsify("mine/f.py:unclipped", "--keep", "isi,weights", "--trials", 20)
    assert outcome.status == 1
    assert "violates nonnegative powers" in outcome.words
    exec(outcome.out[outcome.out.index("import numpy") :], names := {})
    assert names["case"].closed_form().powers.min() == 0


def test_none_gives_status_0_and_json_stays_clean(falsify):
    outcome = falsify("mine/f.py:right", "--trials", 3, "--json")
    assert outcome.status == 0
    assert [outcome.json[key] for key in ("found", "tried", "source")] == [False, 3, None]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["mine/f.py"], "FILE.py:NAME"),
        (["absent.py:f"], "absent.py"),
        (["mine/f.py:unclipt"], "Did you mean 'unclipped'"),
        (["broken.py:f"], "NameError at line 2"),
        (["p.toml:f"], "no function 'f'"),
        (["mine/f.py:right", "--keep", "nois"], "Did you mean 'noise'"),
    ],
)
def test_bad_input_gives_status_2(falsify, write, arguments, words):
    write("x = 1\ny = z\n", "broken.py")
    outcome = falsify(*arguments)
    assert outcome.status == 2
    assert words in outcome.err


@pytest.fixture
def verify(cli, write, tmp_path):
    channel = cpc.kronecker_channel(rx=2, tx=3, rng=0)
    np.save(tmp_path / "h.npy", channel[0])
    file = write('design = "Capacity"\n[channel]\nfile = "h.npy"\n')

    def run(change, *more):
        np.save(tmp_path / "mine.npy", change(cpc.Capacity(channel).closed_form().precoder))
        return cli("verify", file, "--candidate", tmp_path / "mine.npy", *more)

    return run


def test_a_failed_candidate_is_explained_with_its_hint_once(verify):
    outcome = verify(np.conj)
    assert outcome.status == 1
    assert "FAILED" in outcome.out
    assert "does not minimise the Lagrangian" in outcome.words
    assert outcome.words.count("complex conjugate would pass") == 1


def test_json_has_the_parts_of_a_failure_only(verify):
    (entry,) = verify(lambda best: 0.9 * best, "--json").json
    parts = entry["explanation"]
    assert entry["refuted"]
    assert parts["slackness"]["power"] + parts["stationarity"] == pytest.approx(
        entry["optimum"] - entry["candidate"]
    )
    (entry,) = verify(lambda best: best, "--json").json
    assert (entry["explanation"], entry["refuted"]) == (None, False)


def test_a_candidate_is_not_blamed_for_a_solver_that_ran_out_of_time(verify):
    outcome = verify(lambda best: best, "--time-limit", 1e-9)
    assert outcome.status == 1
    assert "no verdict" in outcome.out
    assert "FAILED" not in outcome.out
