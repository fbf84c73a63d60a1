from typing import get_args

import pytest

from partwise.codecs import _names, formats
from partwise.codecs.convert import UNIONS


@pytest.mark.parametrize(
    ("alias", "registered"),
    [
        (_names.ModelFormat, formats.FORMATS),
        (_names.ReadableFormat, formats.READABLE_FORMATS),
        (_names.PostedFormat, formats.POSTED_FORMATS),
        (_names.OutputName, formats.OUTPUTS),
        (_names.Vocabulary, UNIONS),
    ],
)
def test_an_editor_offers_exactly_the_registered_names_and_takes_any_str(alias, registered):
    assert {name for member in get_args(alias) for name in get_args(member)} == set(registered), "edit codecs/_names.py"
    assert str in get_args(alias)
