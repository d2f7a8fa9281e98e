"""What was pasted is cleaned up between strings, and never inside them."""

import tomllib

import pytest

from cvxprecode.cli.toml import parse

ODD = "a\u00a0b\u2212c\u200bd"


@pytest.mark.parametrize(
    "text",
    [
        f'name = "{ODD}"',
        f"name = '{ODD}'",
        f'file = "{ODD}.csv"',
        f'name = """\n"{ODD}\\"""\nfile = "a\\tb"\n"""',
        f"name = '''it's\n{ODD}'''",
        f'# it\'s "odd\nname = "\\"{ODD}"',
        f'"{ODD}" = ["#", "{ODD}"]',
        "name = 'file = \"a\\b\"'",
        'my-file = "a\\tb"',
    ],
)
def test_strings_stay_as_toml_reads_them(text):
    assert parse(text) == tomllib.loads(text)


def test_what_was_pasted_between_strings_is_understood():
    text = 'a\u00a0= ["\u2212", \u22121\u200b] # it\'s\nb = { file\u00a0= "data\\new.mat" }'
    assert parse(text) == {"a": ["\u2212", -1], "b": {"file": "data/new.mat"}}
