"""Every exercise's worked answer, changed as a student might, and what the mark must say."""

import pytest

from cvxprecode.course import Marker

# For each lesson: the exercise, a piece of its answer, what replaces it, and words of the mark.
MISTAKES = {
    "water_filling": [
        ("model", " / np.log(2)", "", "finds the right design, but its value"),
        ("model", ", p >= 0", "", "a constraint is missing"),
        ("model", "cp.sum(p) <= budget", "cp.sum(p) <= -budget", "infeasible"),
        ("model", "cp.Maximize", "cp.Minimize", "cp.Minimize needs a convex expression"),
        ("lagrangian", "+ lam", "- lam", "The term in λ has the wrong sign"),
        ("lagrangian", " + nu @ p", "", "p >= 0 are missing"),
        ("best_powers", ", 0)", ", -np.inf)", "cannot be negative"),
        ("best_powers", " * np.log(2)", "", "ln 2 is missing"),
        ("dual_function", "floors, budget)\n", "floors, 0)\n", "λP is missing"),
        ("water_filling", "np.maximum(level - floors, 0)", "level - floors", "weakest user"),
        ("capped_water_filling", "return caps", "return 0.9 * caps", "slackness"),
    ],
    "check_a_formula": [
        ("model", "a * n / b", "a / b", "the objective is another one"),
        (
            "lagrangian_slope",
            "(a + b) / ((a + b) * p + n) - b / (b * p + n)",
            "a / ((a + b) * p + n)",
            "not a constant noise",
        ),
        ("stationary_powers", "(B + np.sqrt", "(B - np.sqrt", "smaller root"),
        ("allocation", "n), 0)", "n), -np.inf)", "weakest user"),
        ("allocation", "low - 1", "np.log(1e-3)", "falsify() finds a counterexample"),
    ],
    "channel_inversion": [
        ("model", "cp.sum_squares", "cp.norm", "missing square"),
        ("model", "cp.Minimize(cp.sum_squares(f))", "cp.Maximize(cp.real(f[0]))", "unbounded"),
        ("lagrangian", ".real", "", "must be real"),
        ("lagrangian", "np.vdot", "np.dot", "ν must be conjugated"),
        ("best_filter", " / 2  #", "  #", "always 2 times"),
        ("bezout", "Gamma.conj().T", "Gamma.T", "infeasible"),
        ("error_count", "taps * rx", "(taps - 1) * rx", "d + 1 taps"),
        ("robust_filter", "rho * np", "rho**2 * np", "stationarity"),
    ],
    "constraints_and_sweeps": [
        ("model", "complex=True", "complex=False", "complex=True?"),
        ("model", "<= limits", "== limits", "constraints[0] is not DCP"),
        ("model", "cp.sum_squares(F[n])", "cp.norm(F[n])", "allows too little"),
        ("lagrangian", "cost + lam", "cost - lam", "must raise L"),
        ("best_precoder", "rho + lam", "lam", "ρ is missing"),
        ("within_budget", "0 if excess(0) <= 0", "0.1 if excess(0) <= 0", "budget is slack"),
        ("shared_supplies", "[2:]", "[3:]", "The model's value is"),
    ],
    "worst_case": [
        ("worst_error", "f.conj()", "f", "but the worst is"),
        ("worst_error", "radius * np", "np", "spectral norm"),
        ("model", "cp.norm", "cp.sum_squares", "worse than the optimum"),
        ("lagrangian", "vdot(nu", "vdot(-nu", "as good a Lagrangian"),
        ("dual_model", "cp.norm(nu) <= 1, ", "", "The model's value is"),
        ("dual_model", "Gamma.conj().T", "Gamma.T", "a conjugate missing"),
        ("worst_case_filter", "y(0 if", "y(radius if", "small radius"),
    ],
    "block_diagonalization": [
        ("model", "H_others @ P == 0, ", "", "a constraint is missing"),
        ("lagrangian", " - 1)", ")", "-μ is missing"),
        ("power_used", "sigma / (sigma**2", "sigma**0.5 / (sigma", "singular values"),
        ("equaliser", "0 if excess(0) <= 0", "1 if excess(0) <= 0", "power to spare"),
        ("time_reversal_precoder", "V.conj().T", "V.T", "loses"),
        ("joint_shares", "1 / sigma", "1 / sigma**2", "square root"),
    ],
    "wideband": [
        ("gain_matrix", "H.conj().T @ H", "H.T @ H.conj()", "complex conjugate is right"),
        ("model", "np.eye(len(R)) - Q >> 0, ", "", "with L = 2"),
        ("model", "[Q >> 0, ", "[", "with L = 1"),
        ("lagrangian", "+ np.trace(Y", "- np.trace(Y", "Y has the wrong sign"),
        ("multipliers", "values[-streams]", "values[0]", "complementary slackness fails"),
        ("multipliers", "np.maximum(nu - values, 0)", "nu - values", "Dual feasibility fails"),
        ("multipliers", "np.maximum(nu - values, 0)", "0 * values", "Stationarity fails"),
        ("precoder", "-streams:", ":streams", "sorts the eigenvalues upwards"),
    ],
    "duality": [
        ("model", "np.sqrt(gamma[k])", "gamma[k]", "square root"),
        ("lagrangian", " - wanted\n", "\n", "own signal is not interference"),
        ("dual_model", "(1 + 1 / gamma[k])", "(1 / gamma[k])", "unbounded"),
        ("powers_from_duals", "mu * gamma / (2 * s)", "mu", "but the targets are"),
        ("uplink_powers", "range(300)", "range(2)", "but the targets are"),
        ("downlink", ") - gains", ") - gains.T", "violates sinr"),
    ],
    "widely_linear": [
        ("real_covariance", "C + pseudo, C - pseudo", "C - pseudo, C + pseudo", "wrong sign"),
        ("wiener_receiver", "2 * N", "N", "variance 1/2"),
        ("model", ", p >= 0", "", "negative power"),
        ("lagrangian", "- nu", "+ nu", "ν has the wrong sign"),
        ("best_powers", "2 * mu", "mu", "factor 1/2"),
        ("precoder", "np.sqrt(2 * ", "np.sqrt(", "Multiplied by 1.414"),
    ],
    "partial_response": [
        ("model", "len(T) * energy", "energy", "worse than the optimum"),
        ("model", "* alpha]", "]", "α is zero"),
        ("lagrangian", "L * energy", "energy", "the limit is LE"),
        ("multiplier", "(streams * energy)", "energy", "LE, not E"),
        ("equaliser", "W / alpha, alpha", "W / alpha", "must return 2 things"),
        ("shortest_target", "* T[:, 0]", "* T[:, 0]\n        return T", "is possible"),
        ("shortest_target", "return T", "return T / 2", "Gaussian integers"),
        ("shortest_target", "return T", "return T[:, [0, 0]]", "must be 1"),
    ],
    "beyond_convexity": [
        ("relaxation", "h @ X @ h.conj()", "h @ X @ h", "where 2 is right"),
        ("relaxation", "h @ X @ h.conj()", "h.conj() @ X @ h", "conjugate"),
        ("feasible_beam", ".min()", ".max()", "strongest user"),
        ("best_beam", "3 + np.sqrt(3)) *", "2) *", "at least 1"),
        ("best_beam", "3 + np.sqrt(3)) *", "5) *", "less will do"),
        ("receivers_and_weights", "wanted.conj()", "wanted", "complex conjugates do"),
        ("receivers_and_weights", "m = 1 / (", "m = (", "1 + SINR is"),
        ("precoder_step", "m @ cp.hstack", "sum", "not the minimiser"),
        ("precoder_step", " + abs(u[k]) ** 2", "", "mind the noise"),
    ],
    "your_own_design": [
        ("LeakageInverse", "self.weight, self.leak]", "self.weight, 1]", "Look at _objective"),
        ("LeakageInverse", "g.conj().T @ g", "g.T @ g.conj()", "in _formula"),
        ("LeakageInverse", "cost + self.leak * ", "cost + ", "in _model"),
        ("with_null", "ridge(H @ projector)", "ridge(H)", "violates InterferenceLimit"),
    ],
}


# Other ways to be right: the lesson, the exercise, a piece of its answer, and what replaces it.
EQUIVALENTS = [
    ("water_filling", "model", "cp.log(1 + p / floors)", "cp.log(floors + p) - np.log(floors)"),
    ("channel_inversion", "bezout", "best_filter(nu, Gamma)", "np.linalg.pinv(Gamma) @ e[:, None]"),
    (
        "constraints_and_sweeps",
        "model",
        "sum_squares(F[n]) <= limits[n]",
        "norm(F[n]) <= limits[n] ** 0.5",
    ),
    ("wideband", "model", "== streams", "<= streams"),
    ("wideband", "multipliers", "values[-streams]", "values[-streams - 1]"),
    ("wideband", "precoder", "[:, -streams:]", "[:, ::-1][:, :streams] * 1j"),
    ("duality", "model", "np.sqrt(gamma[k]) * disturbance <=", "disturbance <= gamma[k] ** -0.5 *"),
    ("partial_response", "shortest_target", "return T", "return 1j * T[:, ::-1]"),
    ("beyond_convexity", "best_beam", "np.pi / 4", "-3 * np.pi / 4"),
]


@pytest.mark.parametrize(("name", "exercise", "ours", "theirs"), EQUIVALENTS)
def test_another_right_answer_passes(kernel, name, exercise, ours, theirs):
    student = kernel(name)
    student.define_answers()
    assert ours in student.answers[exercise]
    assert f"{exercise}: passed" in student.run(student.answers[exercise].replace(ours, theirs))


def test_every_exercise_has_a_mistake_here(lesson):
    assert {mistake[0] for mistake in MISTAKES[lesson]} == set(Marker(lesson).results)


@pytest.mark.parametrize(
    ("name", "exercise", "right", "wrong", "words"),
    [
        pytest.param(name, *mistake, id=f"{name}-{mistake[0]}")
        for name, mistakes in MISTAKES.items()
        for mistake in mistakes
    ],
)
def test_a_mistake_is_marked_wrong_and_named(kernel, name, exercise, right, wrong, words):
    student = kernel(name)
    student.define_answers()
    assert right in student.answers[exercise]
    printed = student.run(student.answers[exercise].replace(right, wrong))
    assert f"{exercise}: FAILED" in printed
    assert "Trying it raised" not in printed
    assert words in printed, printed
    assert "Hint: " in printed
