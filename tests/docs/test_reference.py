import inspect
import re
from pathlib import Path

import pytest

import cvxprecode as cpc

REFERENCE = Path(__file__).resolve().parents[2] / "docs" / "api.md"
DESIGNS = [
    name
    for name in cpc.__all__
    if inspect.isclass(value := getattr(cpc, name)) and cpc.Problem in value.__mro__[1:]
]


def test_the_reference_lists_each_public_name_once():
    listed = re.findall(r"^::: cvxprecode\.(\w+)$", REFERENCE.read_text(encoding="utf-8"), re.M)
    assert sorted(listed) == sorted(cpc.__all__)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_describes_each_of_its_arguments(name):
    design = getattr(cpc, name)
    section = inspect.getdoc(design).partition("Args:\n")[2].partition("\n\n")[0]
    described = re.findall(r"^    (\w+):", section, re.M)
    assert sorted(described) == sorted(inspect.signature(design).parameters)
