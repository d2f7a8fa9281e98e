"""The falsify command, and the explanation under a failed candidate."""

import pytest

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
