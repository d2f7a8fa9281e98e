"""Problem files give the problem that the same Python would, or say what to change."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import cvxprecode as cpc
from cvxprecode.cli.overrides import Overrides
from cvxprecode.cli.problem_file import ProblemFile

CHANNEL = cpc.kronecker_channel(taps=2, rx=2, tx=3, rng=5)
TOP = 'design = "SRA"\nerror_std = 0.1\n'
RANDOM = '[channel]\nmodel = "kronecker"\ntaps = 2\nrx = 2\ntx = 3\nseed = 5\n'
LIMIT = '[[constraint]]\nkind = "TotalPower"\nlimit = 0.5\n'


def build(name, *assignments, **options):
    return ProblemFile.read(name, Overrides(assignments=assignments, **options)).build()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r'"data\new.mat"', r'"data\\new.mat"', r"'.\data\new.mat'"])
def test_a_file_from_windows(encoding, path, write):
    text = (
        f'# Büro\ndesign = "sra"\nerror_std = 0.1\n[channel]\nfile = {path}\naxes = "rx,tx,taps"\n'
        '[[constraint]]\nkind = "per_antenna_POWER"\nlimit = 0.02\n'
    )
    name = write(text.replace("\n[", "\r\n\r\n["), "lab/p.toml", encoding)
    Path("lab/data").mkdir()
    scipy.io.savemat("lab/data/new.mat", {"H": CHANNEL.transpose(1, 2, 0)})
    problem = build(name)
    assert_array_equal(problem.channel, CHANNEL)
    assert repr(problem.constraints) == "(PerAntennaPower(limit=0.02),)"


@pytest.mark.parametrize(
    "entry",
    [
        '[1, "0.5+0.25i", 0]',
        "{ real = [1, 0.5, 0], imag = [0, 0.25, 0] }",
        '{ file = "column.csv" }',
        '{ file = "both.npz", variable = "R" }',
    ],
)
def test_a_matrix_argument_in_each_form(entry, write):
    write("1\n0.5+0.25i\n0\n", "column.csv")
    np.savez("both.npz", R=[1, 0.5 + 0.25j, 0], H=CHANNEL)
    problem = build(write(f"{TOP}tx_correlation = {entry}\n{RANDOM}"))
    assert_array_equal(problem.tx_correlation, [1, 0.5 + 0.25j, 0])


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        (RANDOM, CHANNEL),
        (RANDOM + "fft_size = 4", cpc.frequency_response(CHANNEL, 4)),
        ('channel = [[1, "2j"], [3, 4]]', [[[1, 2j], [3, 4]]]),
        ('channel = "h.npy"', CHANNEL[:1]),
        ('[channel]\nvalues = [3, 4]\naxes = "taps"\nnormalize = true', [[[0.6]], [[0.8]]]),
        (
            '[channel]\nmodel = "Exponential"\nrx = 1\ntx = 2\nseed = 3',
            cpc.exponential_channel(rx=1, tx=2, rng=3),
        ),
        (
            '[channel]\nmodel = "paths"\ngains = [1, 2]\ndelays = [2e-6, 0]\nsample_rate = 1e6',
            [[[2]], [[0]], [[1]]],
        ),
    ],
)
def test_a_channel_in_each_form(entry, expected, write):
    np.save("h.npy", CHANNEL[0])
    assert_allclose(build(write(TOP + entry)).channel, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOP.replace("error_std", "eror_std") + RANDOM, "Did you mean 'error_std'"),
        (TOP.replace("design", "desing") + RANDOM, "Did you mean 'design' for 'desing'"),
        (TOP.replace("SRA", "SRAA") + RANDOM, "Did you mean 'SRA'"),
        ('design = "SRA"\n' + RANDOM, "needs the key 'error_std'"),
        (TOP, "needs the key 'channel'"),
        (TOP + RANDOM + "order = 3", "'order'. It belongs at the top"),
        (TOP + RANDOM + "sede = 3", "Did you mean 'seed'"),
        (TOP + RANDOM + 'file = "a.mat"', "exactly one of"),
        (TOP + '[channel]\nfiel = "a.mat"', "Did you mean 'file'"),
        (TOP + '[channel]\nfile = "a.mat"', "no file 'a.mat'"),
        (TOP + RANDOM + 'normalize = "no"', "valid boolean"),
        (TOP + RANDOM.replace("kronecker", "load"), "no channel model 'load'"),
        (TOP + RANDOM + LIMIT.replace("constraint", "constraints"), "Did you mean 'constraint'"),
        (TOP + RANDOM + LIMIT.replace("Total", "Totl"), "Did you mean 'TotalPower'"),
        (TOP + RANDOM + LIMIT.replace("limit", "limt"), "Did you mean 'limit'"),
        (TOP + "constraint = [1]\n" + RANDOM, "Each constraint is a table"),
        (TOP.replace("0.1", "-1") + RANDOM, "cannot be negative"),
        (TOP.replace("0.1", "nan") + RANDOM, "NaN"),
        (TOP.replace("0.1", "2020-01-01") + RANDOM, "must hold numbers"),
        (TOP.replace("0.1", "\"__import__('os').mkdir('ran')\"") + RANDOM, "must hold numbers"),
        (TOP.replace("0.1", "0,1") + RANDOM, "line 2.*with a point"),
        (TOP.replace('"SRA"', "SRA") + RANDOM, "line 1.*in quotes"),
        (TOP + "channel = [[1, 2], [3]]", "not a rectangular"),
        (TOP + "channel = " + "[" * 40 + "]" * 40, "limit of 32"),
        (TOP + "channel = " + "[" * 4000 + "]" * 4000, "limit of 32"),
        (TOP + "a." * 4000 + "a = 1", "limit of 32"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_slip_is_named(text, message, write):
    with pytest.raises(cpc.InputError, match=f"^p.toml: .*{message}"):
        build(write(text))
    assert not Path("ran").exists()


def test_a_guessed_code_page_is_reported_where_it_matters(write):
    with pytest.warns(cpc.DesignWarning, match="Line 12 .*UTF-8"):
        problem = build(write(TOP + RANDOM + LIMIT + 'name = "Büro"', encoding="cp1252"))
    assert problem.constraints[0].name == "Büro"


def test_set_replaces_adds_and_removes_entries(write):
    name = write(TOP + RANDOM + LIMIT)
    problem = build(
        name, "design=wcra", "error_std=", "radius=.5", "delays=[0,1]", "channel.tx=5",
        "constraint.TotalPower.limit=2", "constraint[0].name=budget",
    )  # fmt: skip
    expected = cpc.WCRA(np.ones((2, 2, 5)), radius=0.5, delays=[0, 1])
    assert repr(problem) == repr(expected.subject_to(cpc.TotalPower(2, name="budget")))
    assert build(name, "delays=best").delays == "best"
    for assignment, message in {
        "order": "KEY=VALUE",
        "oder=3": "Did you mean 'order'",
        "constraint[1].limit=1": "none of the 1 entries",
        "error_std.x=1": "no table or list",
    }.items():
        with pytest.raises(cpc.InputError, match=message):
            build(name, assignment)


def test_paths_in_options_are_relative_to_the_working_folder(write):
    name = write(TOP + '[channel]\nfile = "absent.mat"\nvariable = "H"', "lab/p.toml")
    np.save("h.npy", CHANNEL)
    np.save("r.npy", np.eye(3))
    problem = build(name, 'tx_correlation={file="r.npy"}', channel="h.npy", axes="taps,rx,tx")
    assert_array_equal(problem.channel, CHANNEL)
    assert_array_equal(problem.tx_correlation, np.eye(3))


def test_ragged_groups_of_antennas(write):
    text = '[[constraint]]\nkind = "GroupPower"\ngroups = [[0, 2], [1]]\nlimit = [0.02, 0.01]\n'
    name = write(TOP + RANDOM + text)
    power = build(name).solve().antenna_power
    assert_allclose([power[0] + power[2], power[1]], [0.02, 0.01], rtol=1e-5)
    changed = build(name, "constraint.GroupPower.groups=[[0],[1,2]]").constraints[0]
    assert [list(group) for group in changed.groups] == [[0], [1, 2]]


def test_a_question_about_a_file_is_answered_in_the_problem_file(write):
    write("0,0.5,0.25\n1,0.75,0.1\n", "h.csv")
    with pytest.raises(cpc.InputError, match="layout='index,re,im'"):
        build(write(TOP + 'channel = "h.csv"'))
    problem = build(write(TOP + "[channel]\nfile = \"h.csv\"\nlayout='index,re,im'"))
    assert_array_equal(problem.channel, [[[0.5 + 0.25j], [0.75 + 0.1j]]])


def test_an_argument_in_a_file_has_a_layout_and_gets_only_a_warning_without(write):
    write("0\n0.5\n0.25\n", "limits.csv")
    text = TOP + RANDOM + '[[constraint]]\nkind = "PerAntennaPower"\nlimit = {file = "limits.csv"}'
    with pytest.warns(cpc.DesignWarning, match="header=yes"):
        assert_array_equal(build(write(text)).constraints[0].limit, [0, 0.5, 0.25])
    write("0\n0.5\n0.25\n0.1\n", "limits.csv")
    problem = build(write(text.replace("}", ', layout = "header=yes"}')))
    assert_array_equal(problem.constraints[0].limit, [0.5, 0.25, 0.1])


USERS = cpc.kronecker_channel(rx=2, tx=3, rng=2)
FLAT = '[channel]\nmodel = "kronecker"\nrx = 2\ntx = 3\nseed = 2\n'


@pytest.mark.parametrize(
    ("table", "constraint"),
    [
        ('kind = "MinSINR"\nsinr = [2, 3]\nnoise = 0.1', cpc.MinSINR([2, 3], noise=0.1)),
        ('kind = "min_sinr"\nsinr = 2\nnoise = 0.1', cpc.MinSINR(2, noise=0.1)),
        (
            'kind = "MinReceivedPower"\nchannel = [1, "2j", 0]\nfloor = 0.5',
            cpc.MinReceivedPower([1, 2j, 0], 0.5),
        ),
        ('kind = "ConstantModulus"\nname = "phases"', cpc.ConstantModulus(name="phases")),
    ],
)
def test_floors_and_constant_modulus(table, constraint, write):
    problem = build(write(f'design = "MaxMinSINR"\n{FLAT}[[constraint]]\n{table}'))
    expected = cpc.MaxMinSINR(USERS).subject_to(constraint)
    assert repr(problem) == repr(expected)
    precoder = cpc.MaxMinSINR(USERS).closed_form().precoder * [0.1, 0.02]
    assert problem.evaluate(precoder).violations == expected.evaluate(precoder).violations
    assert problem.evaluate(precoder).violation > 0


@pytest.mark.parametrize(
    ("design", "arguments"),
    [
        ("BlockDiagonalization", {"user_antennas": [1, 1]}),
        ("WeightedSumRate", {}),
        ("BroadcastCapacity", {}),
        ("SumRate", {"signal": [4, 2], "isi": [0.1, 0.2], "noise": 1}),
    ],
)
def test_weights_inline_and_from_a_file(design, arguments, write):
    write("weight\n3\n0.5\n", "w.csv")
    channel = [] if design == "SumRate" else [USERS]
    expected = getattr(cpc, design)(*channel, **arguments, weights=[3, 0.5]).closed_form().objective
    keys = "".join(f"{key} = {value}\n" for key, value in arguments.items())
    for entry in ("[3, 0.5]", '{ file = "w.csv" }'):
        text = f'design = "{design}"\n{keys}weights = {entry}\n' + FLAT * len(channel)
        assert build(write(text)).closed_form().objective == pytest.approx(expected, rel=1e-12)
