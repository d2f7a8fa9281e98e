"""A relaxation stays a relaxation, whatever a solver that was stopped early has left behind."""

import numpy as np
import pytest

from cvxprecode.solving.blocks import Block


@pytest.mark.parametrize("paired", [False, True])
def test_resizing_a_block_at_an_indefinite_matrix_keeps_every_direction(paired):
    block = Block(np.arange(4), np.zeros(4), np.eye(4), bordered=False, paired=paired)
    block.matrix.save_value(np.diag([1.0, -0.1, 1.0, -0.1]))
    assert np.linalg.cond(block.resized().basis) < 100
