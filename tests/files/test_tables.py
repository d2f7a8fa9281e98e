"""A table is read rightly, or with a warning, or with a question that a layout answers."""

import re
import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cvxprecode as cpc
from cvxprecode.files import read_array
from cvxprecode.files.formats import text_memory
from tests.files.writers import random_array


def polar(size, degrees):
    return size * np.cos(np.radians(degrees)) + 1j * size * np.sin(np.radians(degrees))


POLAR = [[polar(0.5, -45)], [polar(0.3, 20)]]
DECIBELS = [[polar(0.1, -45)], [polar(10, 20)]]
MATRIX = [[0.5, 0.25], [0.75, 0.1]]
PAIRS = [[0.5 + 0.25j], [0.75 + 0.1j], [0.2 - 0.3j]]


def assert_same(values, expected):
    assert values.shape == np.shape(expected)
    assert_allclose(values, expected, rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Amplitude,PhaseDeg / 0.5,-45 / 0.3,20", POLAR),
        ("# Amplitude PhaseDeg / 0.5 -45 / 0.3 20", POLAR),
        ("% abs(h), angle(h) [°] / 0.5,-45 / 0.3,20", POLAR),
        ("mag,phase / -,deg / 0.5,-45 / 0.3,20", POLAR),
        ("tap,|h|,arg h (rad) / 0,2,3.141592653589793 / 1,3,0", [[-2], [3]]),
        ("mag_dB,deg / -20,-45 / 20,20", DECIBELS),
        ("# mag (dB) phase (deg) / -20 -45 / 20 20", DECIBELS),
        ("Freq(Hz),S21(DB),S21(DEG) / 1e9,-20,-45 / 2e9,20,20 / 3e9,0,0", [*DECIBELS, [1]]),
        ("mag1,mag2,phase2_deg,phase1_deg / 2,3,90,180", [[-2, 3j]]),
        (",1,2 / 1,0.5,0.25 / 2,0.75,0.1", MATRIX),
        (",0 / 0,0.5 / 1,0.25", [[0.5], [0.25]]),
        ("      0     1 / 0  0.50  0.25 / 1  0.75  0.10", MATRIX),
        ("0:(1,2);(3,4) / 1:(5,6);(7,8)", [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]),
        ("0:(1,2);(3,4)", [[1 + 2j, 3 + 4j]]),
        ("1.5*^-6,2.*^3 - 1.*^-2*I", [[1.5e-6, 2000 - 0.01j]]),
        ("1.5f0 + 2.0f-3im\t3.0f0 - 1.0f0im", [[1.5 + 0.002j, 3 - 1j]]),
        ("tx1,tx2 / 0.5,0.25 / 0.75,0.1", MATRIX),
        ("```csv / 0.5,0.25 / 0.75,0.1 / ,, / ```", MATRIX),
        (",0.0,1.0 / 0.0,0.5,0.25 / 1.0,0.75,0.1", MATRIX),
        ('"V1" "V2" / "1" 0.5 0.25 / "2" 0.75 0.1', MATRIX),
        ("tap,0 / 0,0.5 / 1,0.25", [[0.5], [0.25]]),
        ("H = / 0.5 0.25 / 0.75 0.1", MATRIX),
        ("1,2,3 / 4,5,6 / 7,8,9", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("1,0 / 0,1", [[1, 0], [0, 1]]),
        ("Phase 2 of the campaign / 1+2i,3 / 4,5i", [[1 + 2j, 3], [4, 5j]]),
    ],
)
def test_what_a_table_states_is_read_without_a_word(text, expected, saved, quietly):
    assert_same(quietly(saved(text)), expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("UE-1,0.5,0.25 / UE-2,0.75,0.1", MATRIX),
        (",tx1,tx2 / UE-1,0.5,0.25 / UE-2,0.75,0.1", MATRIX),
        (",0,1 / UE-1,0.5,0.25 / UE-2,0.75,0.1", MATRIX),
        ("       1    2 / UE-1  0.50  0.25 / UE-2  0.75  0.10", MATRIX),
        (";0 / UE-1;(1+2j) / UE-2;(3+4j)", [[1 + 2j], [3 + 4j]]),
        ("rx.1 0.5 0.25 / rx.2 0.75 0.1", MATRIX),
        ("UE 1: 0.5, 0.25 / UE 2: 0.75, 0.1", MATRIX),
        ("user;re;im / UE-1;0,5;0,25", PAIRS[:1]),
        ("when,re,im / 2024-05-01 12:00:00,0.5,0.25 / 2024-05-01 12:00:01,0.75,0.1", PAIRS[:2]),
    ],
)
def test_row_labels_are_left_out(text, expected, saved):
    with pytest.warns(cpc.DesignWarning, match="left out") as caught:
        assert_same(read_array(saved(text)), expected)
    assert len(caught) == 1


def outcomes(path, layout=None, depth=3):
    """Every array that a user reaches, with no warning left, by typing what the messages offer."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            values = read_array(path, layout=layout)
        except cpc.InputError as error:
            said = str(error)
        else:
            if not (said := " ".join(str(warning.message) for warning in caught)):
                return [values]
    offers = set(re.findall(r"layout='(.*?)'", said)) if depth else ()
    return [values for offer in offers for values in outcomes(path, offer, depth - 1)]


def assert_reachable(path, meanings):
    reached = outcomes(path)
    for meaning in meanings:
        assert any(v.shape == np.shape(meaning) and np.allclose(v, meaning) for v in reached)


QUESTIONS = {
    "tap,power_dB / 0,0 / 1,-20": [[[1], [0.1]], [[0], [-20]]],
    "delay,power / 0,4 / 1,0.25": [[[2], [0.5]]],
    "# tap gain(dB) / 0 0 / 1 -20": [[[1], [0.1]]],
    "Amplitude,Phase / 0.5,-45 / 0.3,20": [POLAR],
    "Amplitude,Phase / 2,3.141592653589793": [[[-2]]],
    "gain,phase_deg / 4,90": [[[2j]]],
    "Betrag,Phase / 0.5,-45 / 0.3,20": [POLAR],
    "mag,phase_deg / -20,-45 / 20,20": [DECIBELS],
    "Magnitudes are in dB / mag,phase_deg / 20,20": [DECIBELS[1:]],
    "re,im,snr / 0.5,0.25,30 / 0.75,0.1,20": [PAIRS[:2]],
    "0,1 / 31,-82 / -12,42": [[[31, -82], [-12, 42]], [[0, 1], [31, -82], [-12, 42]]],
    "0 / 0.5 / 0.25": [[[0.5], [0.25]], [[0], [0.5], [0.25]]],
    "1,2,3 / 0.5,0.25,0.1": [[[0.5, 0.25, 0.1]]],
    "2 2 / 0.5 0.25 / 0.75 0.1": [MATRIX],
    "0,0.5,0.25 / 1,0.75,0.1": [MATRIX, PAIRS[:2], [[0, 0.5, 0.25], [1, 0.75, 0.1]]],
    "1 0.5 0.25 / 2 0.75 0.1 / 3 0.2 -0.3": [PAIRS],
    "0,31,-82 / 1,-12,42 / 2,5,70": [[[31 - 82j], [-12 + 42j], [5 + 70j]]],
    "2.40e9,1+1i / 2.41e9,2i / 2.42e9,3i / 2.43e9,0.5i": [[[1 + 1j], [2j], [3j], [0.5j]]],
    "re,im / 1,2,3,4": [[[1 + 2j, 3 + 4j]]],
    "tap,re,im / 0,1,2 / 1,3,4 / 3,5,6": [
        [[1 + 2j], [3 + 4j], [0], [5 + 6j]],
        [[1 + 2j], [3 + 4j], [5 + 6j]],
    ],
    "rx,tx,h / 0,0,0.5 / 0,1,0.25 / 1,0,0.75": [[[0.5, 0.25], [0.75, 0]]],
    "Sample data / 5 2 / 3 4": [[[5, 2], [3, 4]]],
    "rx,tx / 1.5,2 / 3,4": [[[1.5, 2], [3, 4]]],
    "i,j / 1.5,2 / 3,4": [[[1.5, 2], [3, 4]]],
    "1,5 / -0,25": [[[1.5], [-0.25]], [[1, 5], [0, 25]]],
    "1,234\t5": [[[1.234, 5]], [[1234, 5]]],
    "1,5;2 / 1.234;3": [[[1.5, 2], [1234, 3]]],
    "1,234.5;2 / 7;3": [[[1234.5, 2], [7, 3]]],
    '"1,234.5",2.5': [[[1234.5, 2.5]]],
    "1 -2i / 3 -4i": [[[1 - 2j], [3 - 4j]], [[1, -2j], [3, -4j]]],
    "Run,7 / 0.5,0.25 / 0.75,0.1": [MATRIX],
    "4 / 0.5,0.25 / 0.75,0.1": [MATRIX],
    "0.5,0.25 / 0.75,0.1 / End of data": [MATRIX],
    "a,b,c / 0.5,0.25, / 0.75,0.1,": [MATRIX],
    "3a,0.5,0.25 / 3b,0.75,0.1": [MATRIX],
    "UE-1,0.5,0.25 / UE-2,0.75,0.1 / Total,1.25,0.35": [MATRIX, [*MATRIX, [1.25, 0.35]]],
    "UE-1,0.5,0.25": [MATRIX[:1]],
}


@pytest.mark.parametrize("text", QUESTIONS)
def test_a_question_offers_the_answer(text, saved):
    with pytest.raises(cpc.InputError, match="layout='"):
        cpc.load_channel(saved(text))
    assert_reachable(saved(text), QUESTIONS[text])


WARNINGS = {
    "Betrag,Winkel / 0.5,-45 / 0.3,20": POLAR,
    "# 幅度 相位 / 0.5 -45 / 0.3 20": POLAR,
    "Betrag und Winkel des Kanals / 0.5,-45 / 0.3,20": POLAR,
    "tap,x,y / 0,0.5,0.25 / 1,0.75,0.1": PAIRS[:2],
    "tx1,tx1 / 0.5,0.25 / 0.75,0.1": PAIRS[:2],
    "All values are in dB / h1,h2,h3 / -20,20,0": [[0.1, 10, 1]],
    "Zeit,h / 0.37,1+2i / 0.11,3i": [[0.37, 1 + 2j], [0.11, 3j]],
    "0,1 / 1,0": [[0, 1], [1, 0]],
    "1,0.5,0.25 / 2,0.75,0.1": MATRIX,
    "0,31,-82": [[31, -82]],
    "1,31,-82": [[31, -82]],
    "1 / 31 / -82": [[31], [-82]],
    "0,0.5,0.25": MATRIX[:1],
    "Var1,Var2,Var3 / 1,0.5,0.25 / 2,0.75,0.1 / 3,0.2,-0.3": PAIRS,
    "0,0.5,0.25 / 50,0.75,0.1 / 170,0.2,-0.3": [[0, 0.5, 0.25], [50, 0.75, 0.1], [170, 0.2, -0.3]],
}


@pytest.mark.parametrize("text", WARNINGS)
def test_what_is_not_understood_gets_a_warning_that_offers_the_answer(text, saved):
    with pytest.warns(cpc.DesignWarning, match="layout='"):
        cpc.load_channel(saved(text))
    assert_reachable(saved(text), [WARNINGS[text]])


def test_no_header_of_unknown_words_passes_in_silence(saved):
    rng = np.random.default_rng(0)
    for _ in range(150):
        names = ["".join(rng.choice(list("abcdeghimnoprstuz"), rng.integers(2, 7))) for _ in "12"]
        separator, lead = rng.choice([",", ";", "\t", " "]), rng.choice(["", "# ", "% "])
        path = saved(f"{lead}{','.join(names)} / 0.5,-45 / 0.3,20".replace(",", separator))
        with warnings.catch_warnings(action="error"):  # noqa: SIM117
            with pytest.raises((cpc.InputError, cpc.DesignWarning)):
                read_array(path)


def test_plain_random_tables_raise_no_doubt(tmp_path, quietly):
    rng = np.random.default_rng(1)
    for trial in range(150):
        values = random_array(rng, rng.integers(1, 9, 2)) * 10.0 ** rng.integers(-9, 3)
        values = values if trial % 3 == 0 else values.real
        np.savetxt(tmp_path / "h.txt", values, delimiter=", \t"[trial % 3])
        assert_array_equal(quietly(tmp_path / "h.txt"), values)


@pytest.mark.parametrize(
    ("text", "layout", "expected"),
    [
        ("1,2,3,4", "re*2, im*2", [[1 + 3j, 2 + 4j]]),
        ("1,2,3,4", ["IM", "Re"], [[2 + 1j, 4 + 3j]]),
        ("4,90,-20,180", "power,deg,db,deg", [[2j, -0.1]]),
        ("1,2, / 3,4,NaN", "re,im,skip", [[1 + 2j], [3 + 4j]]),
        ("a,1,2 / b,3,4", "re,im", [[1 + 2j], [3 + 4j]]),
        (
            "1,0,1,2 / 0,0,3,4 / 1,1,5,6 / 0,1,7,8",
            "tx,rx,re,im",
            [[3 + 4j, 7 + 8j], [1 + 2j, 5 + 6j]],
        ),
        ("re,im / 5,2", "values", [[5, 2]]),
        ("tx1,tx2 / 5,2", "header=yes", [[5, 2]]),
        ("9 / 8 / 7 / 6", "lines=2-3", [[8], [7]]),
    ],
)
def test_a_layout_overrules_the_file(text, layout, expected, saved, quietly):
    assert_same(quietly(saved(text), layout=layout), expected)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("re,imm", "Did you mean 'im'"),
        ("mag,phase", "deg or rad"),
        ("re,im", "does not fit the 3 columns"),
        ("index", "does not fit"),
        ("re,re,im", "without its partner"),
        ("mag", "holds -3"),
        ("re*0", "count after the star"),
        ("lines=3", "Give a range"),
        ("lines=9-", "No line holds numbers"),
        ("decimal=coma", "Did you mean 'comma'"),
        ("heading=yes", "Did you mean 'header'"),
        (3, "Give words"),
    ],
)
def test_a_wrong_layout_is_named(layout, message, saved):
    with pytest.raises(cpc.InputError, match=message):
        cpc.load_channel(saved("0.5,2,-3"), layout=layout)


def test_index_columns_of_a_layout_name_the_axes(saved):
    path = saved("1,0,0.5 / 0,0,0.75 / 1,1,0.25 / 0,1,0.1")
    assert_array_equal(cpc.load_channel(path, layout="tx,rx,values"), [[[0.75, 0.5], [0.1, 0.25]]])


def test_named_columns_are_not_taken_for_parts_if_one_is_a_phase(saved, quietly):
    path = saved("size,phase,snr / 0.5,-45,9 / 0.3,20,8")
    with pytest.raises(cpc.InputError, match="named like a phase"):
        read_array(path, "size,phase")
    assert_same(quietly(path, "size,phase", "mag,deg"), np.ravel(POLAR))


@pytest.mark.parametrize(
    ("cell", "separator", "shape"),
    [
        ("7", ",", (6000, 1)),
        ("7", ",", (300, 40)),
        ("7", " ", (1, 4000)),
        ("0.25-1.5i", "\t", (500, 8)),
    ],
)
def test_the_memory_estimate_covers_what_reading_takes(cell, separator, shape, saved):
    text = "\n".join([separator.join([cell] * shape[1])] * shape[0])
    path = saved(text)
    cpc.load_channel(saved("1,2", "warm-up.csv"))
    tracemalloc.start()
    try:
        assert cpc.load_channel(path).shape == (1, *shape)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < text_memory(text) < 6 * peak
