"""Text that is no table: print-outs, Octave's own format, Touchstone and Matrix Market."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import cvxprecode as cpc
from cvxprecode.files import read_array
from tests.files.writers import random_array

H = np.array([[1 + 2j, 3], [4, 5 - 6j]])


@pytest.mark.parametrize("show", [str, repr, lambda array: str(array.tolist())])
def test_what_numpy_prints_reads_back(show, saved, quietly):
    rng = np.random.default_rng(0)
    for trial in range(40):
        values = random_array(rng, rng.integers(1, 8, rng.integers(2, 4))).round(trial % 5)
        values = (values, values.real, values.astype(np.complex64), 1e-7 * values)[trial % 4]
        read = quietly(saved(show(values)))
        assert read.shape == values.shape
        assert_allclose(read, values, rtol=1e-6, atol=1e-15)


def test_a_vector_that_numpy_has_wrapped_is_one_row(saved, quietly):
    values = np.random.default_rng(1).standard_normal(15)
    assert_allclose(quietly(saved(str(values))), [values], atol=1e-8)
    assert_allclose(quietly(saved(repr(values))), [values], atol=1e-8)
    with pytest.warns(cpc.DesignWarning, match="axes='tx,tx'"):
        channel = cpc.load_channel(saved(str(values[:12])), axes="tx,tx")
    assert_allclose(channel, [[values[:12]]], atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "[1+2i 3+0i;4+0i 5-6i]",
        "% measured / H = [1 + 2i, 3; ... /      4, 5 - 6i];",
        "H = [ /   1+2i 3  % first user /   4 5-6i / ];",
        "ComplexF32[1.0f0 + 2.0f0im 3.0f0 + 0.0f0im; 4.0f0 + 0.0f0im 5.0f0 - 6.0f0im]",
        "{{1. + 2.*I, 3}, /  {4000.*^-3, 5.`15.9 - 6 I}}",
        "tensor([[1.+2.j, 3.+0.j], /         [4.+0.j, 5.-6.j]], dtype=torch.complex128)",
        "[(1+2j), (3+0j)] / [(4+0j), (5-6j)]",
        "H = /  /  1.0e+03 * /  /  0.001 + 0.002i   0.003 + 0i /  0.004 + 0i   0.005 - 0.006i",
        "H = /  /  Column 1 /  /  1 + 2i /  4 + 0i /  /  Column 2 /  /  3 + 0i /  5 - 6i",
    ],
)
def test_print_outs_of_other_programs(text, saved, quietly):
    assert_allclose(quietly(saved(text)), H, rtol=1e-15)


def test_pages_and_named_arrays(saved, quietly):
    pages = "N = / ans(:,:,1) = /  1 3 /  2 4 / ans(:,:,2) = /  1.0e+01 * /  0.5 0.7 /  0.6 0.8"
    assert_allclose(quietly(saved(pages)), np.arange(1, 9).reshape(2, 2, 2, order="F"))
    assert_array_equal(quietly(saved("H = [1 2]; / F = [3; 4];"), "F"), [[3], [4]])


def test_pairs_in_json_and_in_tuples(saved, quietly):
    pairs = np.stack([H.real, H.imag], axis=-1).tolist()
    assert_array_equal(quietly(saved(json.dumps(pairs)), layout="re,im"), H)
    with pytest.warns(cpc.DesignWarning, match="layout='re,im'"):
        read_array(saved("[(1, 2), (3, 4)]"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(np.ones((40, 40))), "leaves values out"),
        (repr(np.ones((40, 40))), "leaves values out"),
        ("[[1 2] /  [3 4]", "not closed"),
        ("[[1 2] /  [3", "not closed"),
        ("[1 2; 3]", "differ in length"),
        ("[1 -2i; 3 -4i]", "gaps=join"),
        ("[[1. nan] /  [3. 4.]]", "line 1: 'nan'"),
        ("H = [1 2; 3 4]';", "line 1"),
        ("H = 1e-3 * [1 2; 3 4]", "line 1"),
        ("H = [1 2; /  3 4] * 1e-3", "line"),
        ("H = [1 2] + [3 4]", "follows the closing bracket"),
        ("Columns 1 and 2: / 1 2 / Columns 5 and 6: / 3 4", "line 3: .* not whole"),
        ("H(:,:,2) = / 1 2", "pages are not all there"),
    ],
    ids=lambda value: value[:20],
)
def test_a_print_out_that_is_not_whole_or_not_plain_is_refused(text, message, saved):
    with pytest.raises(cpc.InputError, match=message):
        read_array(saved(text))


MATRIX = "# type: complex matrix / # rows: 2 / # columns: 2 /  (1,2) (3,0) /  (4,0) (5,-6)"
CELL = f"# type: cell / # rows: 1 / # columns: 2{f' / # name: <cell-element> / {MATRIX}' * 2}"
SIZE = "# rows: 2 / # columns: 3"
# As Octave 10 saves each: what follows the name, what to read, and the value.
OCTAVE = {
    "H": (MATRIX, "", H),
    "S": (
        f"# type: sparse complex matrix / # nnz: 2 / {SIZE} / 1 1 (0,0.5) / 2 3 (2,0)",
        "",
        [[0.5j, 0, 0], [0, 0, 2]],
    ),
    "T": (f"# type: sparse matrix / # nnz: 1 / {SIZE} / 2 1 0.5", "", [[0, 0, 0], [0.5, 0, 0]]),
    "D": (f"# type: diagonal matrix / {SIZE} / 1 / 2", "", [[1, 0, 0], [0, 2, 0]]),
    "R": ("# type: double_range / # base, limit, increment / 0 0.3 0.1", "", [[0, 0.1, 0.2, 0.3]]),
    "P": (
        "# type: permutation matrix / # size: 3 / # orient: c / 2 / 3 / 1",
        "",
        np.eye(3)[:, [1, 2, 0]],
    ),
    "N": (
        "# type: int16 matrix / # ndims: 3 /  2 1 2 /  1 /  2 /  3 /  4",
        "",
        [[[1, 3]], [[2, 4]]],
    ),
    "c": (CELL, "[:]", [H, H]),
    "s": (
        f"# type: scalar struct / # ndims: 2 /  1 1 / # length: 1 / # name: h / {MATRIX}",
        ".h",
        H,
    ),
    "a": (f"# type: struct / # ndims: 2 /  1 2 / # length: 1 / # name: h / {CELL}", "[1].h", H),
}


@pytest.mark.parametrize("name", OCTAVE)
def test_octaves_default_save(name, saved, quietly):
    text, inner, expected = OCTAVE[name]
    alone = saved(f"# Created by Octave 10.3.0 / # name: {name} / {text}", "alone.mat")
    assert_allclose(quietly(alone, name + inner if inner else None), expected)
    closure = "# name: f / # type: function handle / @(t) t + H / # length: 1 / # name: H"
    everything = [f"# name: {key} / {entry[0]}" for key, entry in OCTAVE.items()]
    workspace = saved(" / ".join([*everything, closure, "# type: scalar / 3"]))
    assert_allclose(quietly(workspace, name + inner), expected)
    if name != "R":
        with pytest.raises(cpc.InputError, match="damaged"):
            read_array(saved(f"# name: {name} / {text.rpartition(' / ')[0]}"), name + inner)


@pytest.mark.parametrize(
    "matrix", [H, H + H.conj().T, scipy.sparse.coo_array(np.triu(H)), scipy.sparse.eye_array(3)]
)
def test_matrix_market(matrix, tmp_path, quietly):
    scipy.io.mmwrite(path := tmp_path / "h.mtx", matrix)
    assert_array_equal(quietly(path), matrix.toarray() if scipy.sparse.issparse(matrix) else matrix)
    path.write_text(path.read_text().rstrip().rpartition("\n")[0] + "\n")
    with pytest.raises(cpc.InputError, match="damaged"):
        read_array(path)


def test_matrix_market_as_windows_saves_it(tmp_path):
    text = "%%MatrixMarket matrix array real general\r\n1 2\r\n0.5\r\n2\r\n"
    (path := tmp_path / "h.mtx").write_bytes(text.encode("utf-16"))
    assert_array_equal(read_array(path), [[0.5, 2]])
    path.write_bytes(text.replace("0.5", "0,5").encode())
    with pytest.raises(cpc.InputError, match="line 3: '0,5'"):
        read_array(path)


def touchstone(values, form, version=1):
    """The lines for matrices ``(frequencies, ports, ports)``, after the format's specification."""
    ports = values.shape[1]
    first = {"RI": values.real, "MA": abs(values), "DB": 20 * np.log10(abs(values))}[form]
    pairs = np.stack([first, values.imag if form == "RI" else np.angle(values, deg=True)], axis=-1)
    lines = ["! a network analyser", *["[Version] 2.0"] * (version - 1), f"# GHz S {form} R 50"]
    if version == 2:
        lines += [f"[Number of Ports] {ports}", "[Two-Port Data Order] 12_21", "[Reference]"]
        lines += ["50 " * ports, "[Network Data]"]
    for index, matrix in enumerate(pairs):
        rows = [(matrix if version == 2 else matrix.swapaxes(0, 1))] if ports == 2 else matrix
        text = "\n".join(" ".join(map(repr, row.ravel().tolist())) for row in rows)
        lines.append(f"{2 + index / 10} {text} ! remark")
    return "\n".join(lines)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
@pytest.mark.parametrize("ports", [1, 2, 4])
def test_touchstone(ports, form, version, saved, quietly):
    values = random_array(np.random.default_rng(2), (3, ports, ports))
    text = touchstone(values, form, version)
    path = saved(text, f"h.s{ports}p")
    assert_allclose(quietly(path, f"S{ports}1"), values[:, -1, 0])
    assert_allclose(quietly(path, "[:,:,:]"), values)
    assert_allclose(cpc.load_channel(saved(text, "h.txt")), np.fft.ifft(values, axis=0))


def test_what_a_touchstone_file_may_not_mean(saved, quietly):
    text = touchstone(values := random_array(np.random.default_rng(3), (3, 2, 2)), "MA")
    with pytest.warns(cpc.DesignWarning, match="reflections included.*'S21'"):
        assert_allclose(read_array(saved(text + " / 2.0 0.7 0.64 69 0.38", "h.s2p")), values)
    with pytest.warns(cpc.DesignWarning, match="steps are not even"):
        read_array(saved(text.replace("\n2.2 ", "\n2.9 "), "h.s2p"), "S21")
    with pytest.raises(cpc.InputError, match="Z parameters"):
        read_array(saved(text.replace(" S ", " Z "), "h.s2p"))
    with pytest.raises(cpc.InputError, match=r"line 3: .* 3 ports has 18"):
        read_array(saved(text, "h.s3p"))
