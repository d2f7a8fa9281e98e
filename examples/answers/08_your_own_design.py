def answer(pose, channel, projector):
    """The precoder, (tx, rx)."""
    # H(ΠF) = (HΠ)F, so design for the channel HΠ. Its formula lies in the range of Π already,
    # since a part outside it would cost power and reach nobody.
    return pose(channel @ projector).closed_form().precoder
