import os
from pathlib import Path

import pytest

# The matrices here are small: BLAS threads only fight the test workers for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def shared_channels():
    """The folder of real channel files, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "channels"
    if not folder.is_dir():
        pytest.skip("the real channel files are absent")
    return folder
