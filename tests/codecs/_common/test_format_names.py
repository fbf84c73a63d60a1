from typing import get_args

import pytest

from partwise.codecs import formats
from partwise.codecs._common import format_names
from partwise.codecs.convert import UNIONS


@pytest.mark.parametrize(
    ("alias", "registered"),
    [
        (format_names.ModelFormat, formats.FORMATS),
        (format_names.ReadableFormat, formats.READABLE_FORMATS),
        (format_names.PostedFormat, formats.POSTED_FORMATS),
        (format_names.OutputName, formats.OUTPUTS),
        (format_names.Vocabulary, UNIONS),
    ],
)
def test_an_editor_offers_exactly_the_registered_names_and_takes_any_str(alias, registered):
    assert {name for member in get_args(alias) for name in get_args(member)} == set(registered), (
        "edit codecs/format_names.py"
    )
    assert str in get_args(alias)
