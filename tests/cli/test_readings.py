"""Commands say how each file was read, and their questions are answered with options."""

import shlex

import numpy as np
import pytest

import cvxprecode as cpc

H = np.array([[0.5 + 0.25j, 0.3j], [0.75 + 0.1j, -0.2]])
PROBLEM = 'design = "SRA"\nerror_std = 0.1\nchannel = [[1, 2]]\n'


@pytest.fixture
def indexed(write):
    return write("0,0.5,0.25,0.0,0.3\n1,0.75,0.1,-0.2,0.0\n", "h.csv")


def test_a_question_is_answered_with_the_option_that_it_names(cli, write, indexed):
    command = ["solve", write(PROBLEM), "--channel", indexed, "--closed-form", "--json"]
    asked = cli(*command)
    assert (asked.status, asked.err.count("\n")) == (2, 1)
    assert "--layout 'index,re,im' for pairs" in asked.err
    answered = cli(*command, "--layout", "index,re,im")
    assert answered.json["objective"] == pytest.approx(
        cpc.SRA(H, error_std=0.1).closed_form().objective
    )
    assert answered.err.splitlines()[0] == (
        "Read h.csv: text with commas, no header, columns index,re,im; complex (2, 2) as rx,tx, "
        "giving taps=1 rx=2 tx=2."
    )


def test_verify_says_once_how_the_channel_and_the_candidate_were_read(cli, write):
    np.savez("lab.npz", H=H, log=np.ones(3))
    precoder = cpc.SRA(H, error_std=0.1).closed_form().precoder[0]
    np.savetxt("f.txt", precoder.copy().view(float))
    options = "--channel lab.npz --variable H --candidate f.txt --candidate-layout re,im"
    result = cli("verify", write(PROBLEM), *options.split())
    assert result.status == 0
    channel, candidate = result.err.splitlines()
    assert channel.startswith("Read lab.npz: NumPy archive, variable 'H'; complex (2, 2)")
    assert candidate.endswith("columns re,im; complex (2, 2) as the candidate.")


def test_inspect_offers_pairs_for_a_last_axis_of_two(cli):
    np.save("h.npy", np.stack([H.real, H.imag], axis=-1))
    call, command = cli("inspect", "h.npy", "--json").json["commands"]
    np.testing.assert_array_equal(eval(call), [H])
    assert "giving taps=1 rx=2 tx=2" in cli(*shlex.split(command)[1:]).err


def test_inspect_shows_a_question_and_takes_its_answer(cli, indexed):
    assert "--layout 'index,re,im'" in cli("inspect", indexed).words
    call = cli("inspect", indexed, "--layout", "index,re,im", "--json").json["commands"][0]
    np.testing.assert_array_equal(eval(call), [H])
