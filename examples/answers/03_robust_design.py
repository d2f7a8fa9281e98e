def answer(problem):
    # A column of Δ holds one antenna's errors: every tap, at every receiver. Two columns never
    # hold the same error in the same row, so the rest of E[ΔᴴΔ] is zero.
    taps, rx, _ = problem.channel.shape
    return ridge(problem, taps * rx * problem.error_std**2)
