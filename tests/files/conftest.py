import warnings

import pytest

import cvxprecode as cpc
from cvxprecode.files import read_array


@pytest.fixture
def saved(tmp_path):
    """Writes a text, in which " / " ends a line, and gives its path."""

    def save(text, name="h.csv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def quietly():
    """Reads an array, and fails on a warning."""

    def read(*arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("error", cpc.DesignWarning)
            return read_array(*arguments, **options)

    return read
