"""Text tables: every spelling gives the same array, or a message that names the line."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cvxprecode as cpc
from cvxprecode.files import read_array
from tests.files.writers import random_array


def sign(z):
    return "-" if z.imag < 0 else "+"


SPELLINGS = {
    "matlab": lambda z: f"{z.real!r}{z.imag:+}i",
    "spaced": lambda z: f"{z.real!r} {sign(z)} {abs(z.imag)!r}i",
    "python": repr,
    "savetxt": lambda z: f" ({z.real:.18e}+{z.imag:.18e}j)",
    "excel": lambda z: f"{z.real:.17E}{z.imag:+.17E}i",
    "c++": lambda z: f"({z.real!r},{z.imag!r})",
    "unicode": lambda z: f"{z.real!r}{z.imag:+}i".replace("-", "\u2212"),
    "engineer": lambda z: f"{z.real!r}{sign(z)}j{abs(z.imag)!r}",
    "julia": lambda z: f"{z.real!r} {sign(z)} {abs(z.imag)!r}im",
    "fortran": lambda z: f"({z.real:.17e}, {z.imag:.17e})".replace("e", "D"),
    "quoted": lambda z: f'"{z.real!r}{z.imag:+}i"',
}
ABOVE = ["", "Kanal für Büro 3\n\n", "# 2 x 4, measured\n", "% note\n", "Run 7,,,\n,,,\n"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]


@pytest.fixture
def read(tmp_path):
    def read_text(text, variable=None, encoding="utf-8"):
        (tmp_path / "h.csv").write_bytes(text.encode(encoding))
        return read_array(tmp_path / "h.csv", variable)

    return read_text


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", " ", "   "])
def test_any_array_in_any_spelling_reads_back_equal(spelling, separator, read):
    rng = np.random.default_rng(4)
    for _ in range(12):
        values = random_array(rng, rng.integers(1, 5, 2)) * 10.0 ** rng.integers(-9, 3)
        rows = [separator.join(map(SPELLINGS[spelling], row)) for row in values.tolist()]
        body = str(rng.choice(["\n", "\n\n"])).join(rows) + str(rng.choice(["", "\n", "\n\n"]))
        in_doubt = spelling in ("c++", "fortran") or (spelling == "engineer" and len(values.T) < 2)
        if separator in ";\t" and not in_doubt and rng.random() < 0.5:
            body = body.replace(".", ",")
        text = (rng.choice(ABOVE) + body).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        encoding = rng.choice(ENCODINGS[:6] if spelling == "unicode" else ENCODINGS)
        assert_array_equal(read(text, encoding=encoding), values, err_msg=text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-0.25j,3E-07\ni,-i", [[-0.25j, 3e-7], [1j, -1j]]),
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("1,5;2\n3;4,25\n", [[1.5, 2], [3, 4.25]]),
        ("1,5 2,5\n3 4,25\n", [[1.5, 2.5], [3, 4.25]]),
        ('"1,5","2,5"\n', [[1.5, 2.5]]),
        ("1,2,\n3,4, # last\n", [[1, 2], [3, 4]]),
        (",1,2\n,3,4\n", [[1, 2], [3, 4]]),
        ("name,a,b\nrx1,1,2\nrx2,3,4", [[1, 2], [3, 4]]),
        ("re;im;note\n1,5;2;ok\n3;4;too weak", [[1.5 + 2j], [3 + 4j]]),
        ("1,2;\n3,4;\n", [[1, 2], [3, 4]]),
        ("# sample data\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("Measured with 2 users and 4 antennas\n1 2\n3 4", [[1, 2], [3, 4]]),
        ("sep=;\n1;2\n", [[1, 2]]),
        ("2x2 channel\ntx1,tx2\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("1 -2\n3 -4", [[1, -2], [3, -4]]),
        ("re,im\n1,2\n3,4", [[1 + 2j], [3 + 4j]]),
        ("# real imag\n1,2\n3,4", [[1 + 2j], [3 + 4j]]),
        ("I;Q\n1;2", [[1 + 2j]]),
        ("re,im,re,im\n1,2,3,4", [[1 + 2j, 3 + 4j]]),
        ("Im(h1),Im(h2),Re(h1),Re(h2)\n1,2,3,4", [[3 + 1j, 4 + 2j]]),
        ("Title\ntap,h_re,h_im\n-,V,V\n0,1,2\n1,3,4", [[1 + 2j], [3 + 4j]]),
        ("Zeile;Realteil;Imaginärteil\n1;1,5;2\n2;3;4", [[1.5 + 2j], [3 + 4j]]),
        ("delay (ns),a,b\n0,1,2\n10,3,4", [[1, 2], [3, 4]]),
        (",0,1\n0,(1+2j),3j\n1,(5+0j),6j", [[1 + 2j, 3j], [5, 6j]]),
        ("0,1\n(1+2j),3j\n", [[1 + 2j, 3j]]),
        ('"","V1","V2"\n"1",1+2i,3+0i\n"2",0+1i,4+0i', [[1 + 2j, 3], [1j, 4]]),
        ("rx,tx,re,im\n1,2,3,4\n1,1,1,2\n2,1,5,6\n2,2,7,8", [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]),
    ],
)
def test_layouts(text, expected, read):
    values = read(text)
    assert values.shape == np.shape(expected)
    assert_array_equal(values, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n\n3\n", "line 3: it has 1 values, but line 1 has 2"),
        ("1,2,3\n4,,6\n", "line 2: it has 2 values"),
        ("1,,3\n4,5,\n", "line 2: its empty cells"),
        ("1,2\n3,NaN\n", "line 2: 'NaN' is not a finite"),
        ("nan,nan\n3,4\n", "line 1: 'nan'"),
        ("1.5,2\n3,1e999\n", "line 2: '1e999'"),
        ("1,2\n#DIV/0!,4\n5,6", "line 2: '#DIV/0!'"),
        ("#N/A,2\n3,4\n", "line 1: '#N/A'"),
        ("1+2i,oops\n3,4\n", "line 1: 'oops'"),
        ("1.5x\n2.5\n", "line 1: '1.5x'"),
        ("1+2i,3+4i\n5+6i,7+8", "line 2: '7\\+8'"),
        ("1,2\nTotal,3\n", "line 2: 'Total'"),
        ("(5),2\n", r"line 1: '\(5\)'"),
        ("1,5\n-0,25\n", "line 2: .* decimal comma"),
        ("1,234\t5\n", "line 1: .* decimals or thousands"),
        ("1,5;2\n1.234;3", "line 1: .* line 2 has a point"),
        ("1 -2i\n3 -4i\n", "line 1: .* one complex number or two"),
        ("0,1,2\n0.5,0.25,0.1\n", "line 1: .* number the columns"),
        ("0,0.5\n1,0.25\n2,0.1\n", "line 1: .* an index or values"),
        ("re,im\n1,2,3,4\n", "line 1: .* real and imaginary"),
        ("a_re,a_im,b_re\n1,2,3\n", "line 1: the column 'b_re'"),
        ("magnitude,phase\n1,2\n", "line 1: 'phase' is a phase"),
        ("tap,re,im\n0,1,2\n1,3,4\n5,5,6\n", "line 4: .* from 1 to 5"),
        ("rx,tx,re,im\n0,0,1,2\n0,1,1,2\n1,0,1,2", "4 combinations, but there are 3 rows"),
        ("a,b\n1,\n2,\n", "line 2: a column that line 1 names"),
        ("1,2 dB\n3,4 dB\n", "line 2: '4 dB'"),
        ("one,two,3\n4,5,6\n", "line 1: 'one'"),
        ("H = 1 2\n3 4\n", "line 1: 'H'"),
        ("1,strong\n2\n", "line 1: 'strong'"),
        ("Sample data\n1 2\n3 4\n", "line 1: .* an index or values"),
        ("just words\n", "No line holds only numbers"),
        ("1,2\n\0\0\0\0", "damaged"),
    ],
)
def test_what_is_ambiguous_or_spoiled_is_refused(text, message, read):
    with pytest.raises(cpc.InputError, match=message):
        read(text)


def test_columns_can_be_chosen_by_name(read):
    assert_array_equal(read("snr,a,b\n9,1,2\n8,3,4", ("a", "b")), [1 + 2j, 3 + 4j])


def test_index_columns_name_the_axes(tmp_path):
    channel = random_array(np.random.default_rng(5), (3, 2, 4))
    rows = [f"{t},{tap},{r},{channel[tap, r, t]}" for tap, r, t in np.ndindex(channel.shape)]
    (tmp_path / "h.csv").write_text("\n".join(["tx,tap,rx,h", *rows]))
    assert_array_equal(cpc.load_channel(tmp_path / "h.csv"), channel)


def test_a_corrupted_table_keeps_its_shape_or_is_refused(tmp_path):
    rng, path = np.random.default_rng(6), tmp_path / "h.csv"
    np.savetxt(path, random_array(rng, (4, 3)), fmt=["%.3f%+.3fi"] * 3, delimiter=",")
    whole, refused = np.frombuffer(path.read_bytes(), np.uint8), 0
    for _ in range(400):
        damaged = whole.copy()
        damaged[rng.integers(1, len(whole))] = rng.integers(0, 256)
        path.write_bytes(damaged)
        try:
            assert read_array(path).shape == (4, 3), damaged.tobytes()
        except cpc.InputError:
            refused += 1
    assert refused > 300
