def answer(taps, rx, tx):
    """The count c."""
    # A column of Δ holds one antenna's errors: every tap, at every receiver. Two columns never
    # hold the same error in the same row, so the rest of E[ΔᴴΔ] is zero.
    return taps * rx
