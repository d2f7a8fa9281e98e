import csv
import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from PIL import Image

import cvxprecode as cpc
from cvxprecode.channels.fading import complex_normal
from cvxprecode.cli.app import run
from cvxprecode.cli.reproduce import figure_list
from cvxprecode.simulation.figures import (
    bezout_robust,
    block_diagonalization,
    partial_response,
    wideband,
)
from cvxprecode.simulation.figures.catalogue import Claim, Figure, Quantity, Run, figures, select
from cvxprecode.simulation.figures.claims import DEPENDS, judge
from cvxprecode.simulation.figures.curves import Curves
from cvxprecode.simulation.figures.reproduction import _sized, reproduce_figures

# Smaller links, on which every curve and claim still has its points.
SMALLER = {
    "loads": {"taps": 2, "block": 16, "modes": [1, 8, 16]},
    "doublings": {"block": 20},
    "excess": {"group": [[0, 2]]},
}


def shrunk(figure):
    runs = {
        name: replace(one, settings={**one.settings, **SMALLER.get(one.trial, {})})
        for name, one in figure.runs.items()
    }
    return replace(figure, runs=runs)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_all_sixteen_figures_are_drawn_with_their_data_and_claims(tmp_path):
    findings = reproduce_figures([*map(shrunk, select([]))], tmp_path, quick=True, trials=2)
    assert len(figure_list()) == 16
    for name, figure in figures().items():
        with Image.open(tmp_path / f"{name}.png") as picture:
            assert len(picture.getcolors()) > 20
        rows = table(tmp_path / f"{name}.csv")
        assert {row["panel"] for row in rows} == set(figure.panels.values())
        assert all(float(r["low"]) <= float(r["y"]) <= float(r["high"]) for r in rows if r["low"])
    assert len(findings) == sum(len(figure.claims) for figure in figures().values())
    assert [row["verdict"] for row in table(tmp_path / "claims.csv")] == [
        finding.verdict for finding in findings
    ]
    slopes = [one.measured.value for one in findings if "gain (26)" in one.claim.says]
    assert slopes == pytest.approx([1], rel=0.01)
    panels = [table(tmp_path / f"{name}.csv") for name in figures()]
    curves = [
        Counter(panel for panel, _ in {(r["panel"], r["curve"]) for r in rows}) for rows in panels
    ]
    assert max(max(count.values()) for count in curves) <= 8


def test_each_sentence_is_judged_once():
    said = Counter(claim.says for figure in figures().values() for claim in figure.claims)
    assert max(said.values()) == 1


def test_a_range_changes_only_its_own_settings():
    figure = figures()["wideband-5"]
    cases = figure.claims[-1].cases
    assert len(cases) == 6
    case = cases["earlier tap, BER down to 1e-3"]
    assert case.at == [1e-2, 1e-3]
    varied, usual = (figure.runs[name].settings for name in (case.a[0].partition("/")[0], "s3"))
    assert varied == {**usual, "sampling": "earlier"} != usual


def test_the_command_resumes_and_follows_its_seed(tmp_path, capsys):
    def claims(folder, *more):
        options = ["--trials", "3", "--jobs", "1", "--json", "-o", str(tmp_path / folder)]
        assert run(["reproduce", "bezout-robust-3", *options, *more]) == 0
        found = json.loads(capsys.readouterr().out)
        return [claim for claim in found if claim["figure"] == "bezout-robust-3"]

    first = claims("a")
    released = {"figure", "claim", "measure", "value", "low", "high", "least", "most", "verdict"}
    assert set(first[0]) == released | {"holds_at", "cases"}
    assert first[0]["cases"][0]["value"] == first[0]["value"] != first[0]["cases"][1]["value"]
    saved, *_ = (tmp_path / "a").glob("checkpoints/*/*.npz")
    written = saved.stat().st_mtime_ns
    assert claims("a") == first == claims("b", "block-diagonalization-2")
    assert saved.stat().st_mtime_ns == written
    assert claims("a", "--seed", "1") != first
    assert {row["draws"] for row in table(tmp_path / "a" / "bezout-robust-3.csv")} == {"3"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["wideband-22"], "Did you mean 'wideband-2'"),
        (["--trials", "1"], "--trials"),
        (["--jobs", "0"], "jobs is 0"),
        (["-o", __file__], "as a folder"),
    ],
)
def test_bad_arguments(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(["reproduce", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_trials_scale_the_solvers_share():
    runs = figures()["wideband-3"].runs
    wanted = 2 * runs["s1"].trials
    sized = _sized(figures()["wideband-3"], False, wanted).runs
    assert (sized["s1"].trials, sized["s1-bound"].trials) == (wanted, 2 * runs["s1-bound"].trials)


def test_wideband_curves_are_what_the_simulator_measures():
    settings = {**figures()["wideband-3"].runs["s1"].settings, "snr_db": [0], "streams": [2]}
    s = SimpleNamespace(**settings)
    curves = wideband.links(np.random.default_rng(0), 2, s)
    channel = cpc.profile_channel(
        "pedestrian-b", sample_rate=960e3, rx=4, tx=4, taps=4, batch=2, rng=0
    )
    solution = cpc.Wideband(channel, fft_size=64, subcarriers=range(32), streams=2).closed_form()
    link = cpc.simulate(solution, snr_db=0, modulation="bpsk", symbols=4000, rng=0)
    assert_allclose(curves["ber/L = 2/improved"][:, 0], link.draw_ber, rtol=0.06)
    assert curves["capacity/L = 2/improved"].mean() == pytest.approx(link.rate.value, rel=0.01)


def test_bezout_curves_are_what_the_simulator_counts():
    settings = figures()["bezout-robust-3"].runs["wcra"].settings
    s = SimpleNamespace(**{**settings, "delays": 2, "snr_db": [-4, 2]})
    known, error = cpc.kronecker_channel(taps=5, rx=2, tx=8, batch=(2, 3, 1), rng=0)
    solution, true = cpc.WCRA(known, radius=3, delays=2).as_printed(), known + 0.5 * error
    symbols = np.random.default_rng(0).choice([1, -1, 1j, -1j], (18, 20_000)) * np.sqrt(1j)
    counted = cpc.simulate(solution, channel=true, snr_db=s.snr_db, symbols=100_000, rng=0)
    exact = bezout_robust._error_rate(solution.precoder, true, symbols, s)
    assert_allclose(exact, counted.draw_ber[..., 0].T, rtol=0.1)


def test_partial_response_curves_follow_the_printed_formula():
    settings = figures()["partial-response-4"].runs["full"].settings
    s = SimpleNamespace(**{**settings, "knowledge": ["perfect CSI"], "snr_db": [3]})
    curves = partial_response.error_rates(np.random.default_rng(0), 2, s)
    channel = cpc.DopplerFading().draw(rx=3, tx=3, past=2, batch=2, rng=0)[:, 0]
    problem = cpc.PartialResponse(channel, noise=10**-0.3, order=20, delay=12, target="identity")
    assert_allclose(curves["mse/perfect CSI"][:, 0], problem.as_printed().objective)


def test_the_rates_from_singular_values_are_those_of_the_designs():
    settings = figures()["block-diagonalization-5"].runs["load"].settings
    small = {"block": 12, "taps": 3, "tx": 4, "user_counts": [3], "redundancies": [1, 4]}
    s = SimpleNamespace(**{**settings, **small})
    curves = block_diagonalization.loads(np.random.default_rng(0), 1, s)
    channel = block_diagonalization._channel(np.random.default_rng(0), 1, s, users=3)[0]
    for name, problem in {
        "TRBD": cpc.TRBD(channel, block=12),
        "EBD": cpc.EBD(channel, block=12),
        "JPBD, redundancy 4": cpc.JPBD(channel, block=12, redundancy=4),
    }.items():
        found = problem.closed_form()
        rates = cpc.block_metrics(channel, found.precoder, found.receiver, powers=1e3 / 3)["rates"]
        assert curves[f"load/30 dB/{name}"].item() == pytest.approx(3 * rates[0])


def test_the_bound_is_the_solvers_and_above_every_curve():
    settings = figures()["wideband-2"].runs["small"].settings
    s = SimpleNamespace(**{**settings, "snr_db": [4], "bound_snr_db": [4], "group": [[0, 32, 8]]})
    curves = wideband.links(np.random.default_rng(0), 2, s)
    ((name, excess),) = wideband.excess(np.random.default_rng(0), 2, s).items()
    channel = wideband._channel(np.random.default_rng(0), 2, s)
    best = cpc.Capacity(channel, power=10**0.4, fft_size=8, subcarriers=range(4)).solve().objective
    assert_allclose((curves[name] + excess)[:, 0], best, rtol=1e-6)
    assert np.all(curves["capacity/L = 1/search"][:, 0] <= best * (1 + 1e-6))


def test_the_pruned_search_finds_the_best_of_all_its_vectors():
    s = SimpleNamespace(**{**figures()["wideband-2"].runs["small"].settings, "searched": 100})
    channel = wideband._channel(np.random.default_rng(0), 8, s)
    found = wideband._search(np.random.default_rng(1), wideband._problem(channel, s, 1), s)
    rng, snr = np.random.default_rng(1), 10 ** (np.array(s.snr_db)[:, None, None] / 10)
    for k, response in enumerate(np.fft.fft(channel, 64, axis=1)[:, :32]):
        vectors = complex_normal(rng, (2, 100))
        gains = np.linalg.norm(response @ (vectors / np.linalg.norm(vectors, axis=0)), axis=1) ** 2
        capacity = np.log2(1 + snr * gains).mean(axis=1).max(axis=1)
        ber = scipy.stats.norm.sf(np.sqrt(2 * snr * gains)).mean(axis=1).min(axis=1)
        assert_allclose(found["capacity/L = 1/search"][k], capacity)
        assert_allclose(found["ber/L = 1/search"][k], ber)


SNR_DB = np.arange(0, 41, 10)
LEVELS = 1 + 0.1 * np.random.default_rng(0).standard_normal((20, 1))
OFFSETS = np.random.default_rng(1).standard_normal((20, 1))


def judged(**claim):
    """A claim on curves of known shape. Curve b is 3 dB behind a on every draw."""
    run = Run(paper="", name="r", trial="", trials=20, quick=2, batch=1, settings={"x": SNR_DB})
    quantities = {
        name: Quantity(x="x", xlabel="", ylabel="", log=name == "ber") for name in ("ber", "rate")
    }
    figure = Figure(
        name="f", title="", panels={}, claims=[], runs={"r": run}, quantities=quantities
    )
    samples = {
        "ber/a": LEVELS * 10 ** (-2 * SNR_DB / 10),
        "ber/b": LEVELS * 10 ** (-2 * (SNR_DB - 3) / 10),
        "ber/floor/b": LEVELS * (10 ** (-2 * SNR_DB / 10) + 1e-3),
        "rate/a": OFFSETS + 5 * np.log2(10 ** (SNR_DB / 10)),
    }
    return judge(Curves(figure, {"r": samples}), Claim(says="", what="", **claim))


@pytest.mark.parametrize(
    ("claim", "value"),
    [
        ({"measure": "gain", "a": "r/ber/a", "b": "r/ber/b", "at": 3e-4}, 3),
        ({"measure": "ratio", "a": "r/ber/?", "b": "r/ber/a", "at": 10, "most": 9}, 10**0.6),
        ({"measure": "ratio", "a": "r/ber/?", "b": "r/ber/a", "at": 10, "least": 0}, 1),
        ({"measure": "ratio", "a": "r/ber/a", "b": "r/ber/a", "at": 10, "b_at": 20}, 100),
        ({"measure": "diversity", "a": "r/ber/a", "at": [10, 40]}, 2),
        ({"measure": "multiplexing", "a": "r/rate/a", "at": [30, 40]}, 5),
        (
            {
                "measure": "gain",
                "a": "r/ber/a",
                "b": "r/ber/b",
                "over_a": "r/ber/b",
                "over_b": "r/ber/a",
                "at": 3e-4,
            },
            -1,
        ),
        ({"measure": "rise", "a": "r/ber/a", "at": 20}, 1e-4 - 1e-2),
    ],
)
def test_measures_cancel_what_the_curves_share(claim, value):
    assert judged(**claim).measured == pytest.approx((value,) * 3)


def test_a_floor_settles_the_sign_of_a_gain_but_not_its_size():
    claim = {"measure": "gain", "a": "r/ber/a", "b": "r/ber/floor/b", "at": 1e-4}
    assert judged(**claim, least=0).verdict == "holds"
    assert judged(**claim, most=25).verdict == judged(**claim, least=25).verdict == "undecided"


def test_a_verdict_needs_the_whole_interval():
    low, high = scipy.stats.ttest_1samp(OFFSETS[:, 0], 0).confidence_interval()
    claim = {"measure": "gain", "a": "r/rate/a", "b": "r/rate/a", "at": 1e3}
    assert judged(**claim, least=0).verdict == "undecided"  # the curve never gets there
    run = {"measure": "value", "a": "r/rate/a", "at": 40}
    centre, half = judged(**run).measured.value, (high - low) / 2
    verdicts = [judged(**run, most=centre + k * half).verdict for k in (-1.1, -0.9, 0.9, 1.1)]
    assert verdicts == ["does not hold", "undecided", "undecided", "holds"]


@pytest.mark.parametrize(
    ("labels", "verdict"),
    [
        (["inside", "far inside"], "holds"),
        (["inside", "outside"], DEPENDS),
        (["outside", "unclear", "inside"], DEPENDS),
        (["inside", "unclear"], "undecided"),
        (["outside", "unclear"], "undecided"),
        (["outside"], "does not hold"),
    ],
)
def test_a_verdict_needs_every_value_of_an_unstated_setting(labels, verdict):
    claim = {"measure": "value", "a": "r/ber/a", "most": LEVELS.mean() / 100}
    points = {"outside": 0, "unclear": 10, "inside": 20, "far inside": 30}
    cases = {label: Claim(says="", what="", at=points[label], **claim) for label in labels}
    finding = judged(**claim, cases=cases)
    assert finding.verdict == verdict
    assert finding.record()["holds_at"] == [label for label in labels if "inside" in label]
    assert ("Holds at: inside" in finding.settings()) == ("inside" in labels and verdict != "holds")


def test_a_level_that_no_curve_reaches_is_named_in_words():
    claim = {"measure": "gain", "a": "r/ber/a", "b": "r/ber/b", "most": 4}
    levels = {"reached": 3e-4, "too low": 1e-30}
    cases = {label: Claim(says="", what="", at=at, **claim) for label, at in levels.items()}
    said = judged(**claim, cases=cases).settings()
    assert said == "Holds at: reached (3). Undecided at: too low (beyond these curves)."


@pytest.mark.parametrize(("least", "most"), [(2, 9), (0.5, 2)])
def test_a_range_with_two_ends_must_hold_every_curve(least, most):
    ratios = {"measure": "ratio", "a": "r/ber/?", "b": "r/ber/a", "at": 10}  # 1 and 4
    assert judged(**ratios, least=least, most=most).verdict == "does not hold"
    assert judged(**ratios, least=0.5, most=9).verdict == "holds"


def test_the_page_shows_every_figure_with_its_claims():
    docs = Path(__file__).resolve().parents[2] / "docs"
    page = (docs / "reproduction.md").read_text(encoding="utf-8")
    for name, figure in figures().items():
        assert (docs / "figures" / f"{name}.png").stat().st_size < 100_000
        _, _, *rows = (
            page.partition(f"(figures/{name}.png)\n\n")[2].partition("\n\n")[0].splitlines()
        )
        shown = [tuple(row[2:].split(" | ")[:2]) for row in rows]
        expected = [(claim.says, claim.what) for claim in figure.claims]
        assert shown == expected, "Run python docs/figures/update.py."
