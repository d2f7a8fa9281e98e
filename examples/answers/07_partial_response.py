import numpy as np


def answer(basis):
    """The target T that makes the columns of basis @ T shortest."""
    target = np.eye(2, dtype=complex)
    while True:
        # Swapping columns, or adding a multiple of one to the other, keeps |det T| = 1.
        target = target[:, np.argsort(np.linalg.norm(basis @ target, axis=0))]
        short, long = (basis @ target).T
        multiple = np.round(np.vdot(short, long) / np.vdot(short, short))
        if multiple == 0:
            return target
        target[:, 1] -= multiple * target[:, 0]
