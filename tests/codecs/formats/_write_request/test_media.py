import base64
import json

import pytest

from partwise.codecs.parts import Document, Image, Message
from tests import awkward
from tests.codecs.formats.requests import ASK, CALL, accepted, result
from tests.synthetic import FORMATS

pytestmark = pytest.mark.parametrize("format", FORMATS)


@pytest.fixture(params=["from the user", "from a tool"])
def sent(request, format):
    """The JSON of a request that has this part, and whether it warned of more than a move out of a result."""

    def send(part):
        is_users = request.param == "from the user"
        body, warned = accepted(
            format, *([Message.user("Hi", part)] if is_users else [ASK, CALL, result(attachments=[part])])
        )
        return json.dumps(body, ensure_ascii=False), bool(warned)

    return send


@pytest.mark.parametrize("url", ["file:///times.txt", "ftp://example.com/times.pdf", "harbour://times"])
def test_a_url_that_the_vendor_cannot_fetch_goes_as_text_with_its_name(sent, url):
    text, warned = sent(Document.from_url(url, name="Timetable"))
    assert (url in text, "[Link: Timetable" in text, warned) == (True, True, True)


@pytest.mark.parametrize("media_type", ["text/plain", "text/csv", "application/json", "application/octet-stream"])
def test_a_text_document_reaches_the_model(sent, media_type):
    words = "Low at Bodø".encode()
    text, warned = sent(Document.from_data(words, media_type))
    assert (words.decode() in text or base64.b64encode(words).decode() in text) and not warned


@pytest.mark.parametrize(
    ("data", "media_type"), [(b"<svg/>", "image/svg+xml"), (b"\0\0\0\0ftypavif", "image/png"), (b"", "")]
)
def test_an_image_of_a_type_that_the_vendor_does_not_list_is_left_out(sent, data, media_type):
    text, warned = sent(Image.from_data(data, media_type))
    assert ("image" in text, warned) == (False, True)


@pytest.mark.parametrize("kind", [Image, Document])
@pytest.mark.parametrize("label", ["image/png", "image/jpg", "application/pdf", "image/*", ""])
def test_the_bytes_win_over_their_label(sent, kind, label):
    assert sent(kind.from_data(awkward.JPEG, label)) == sent(Image.from_data(awkward.JPEG, "image/jpeg"))


def test_a_data_url_and_untidy_base64_go_as_standard_base64(sent):
    tidy = sent(Image.from_data(awkward.JPEG, "image/jpeg"))
    assert sent(Image.from_data("_9j_\n4A", "image/jpeg")) == tidy
    assert sent(Image.from_url("data:image/jpeg;base64,/9j/4A==")) == tidy
