"""The README and the manual: each program as it is pasted, each app as it is asked, and each link."""

import os
import re

import pytest

from partwise.codecs import formats
from tests.loopback import Server
from tests.manual.pages import BLOCKS, PAGES, anchors_of, blocks_of, links_of
from tests.manual.reader import Reader, install
from tests.support import ROOT

A_VENDORS_CLIENT = re.compile(r"^(import|from) (openai|anthropic|google|boto3|ollama)\b", re.MULTILINE)
JSON = {"content-type": "application/json"}


@pytest.fixture(scope="session")
def python(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    return install((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "manual")


@pytest.fixture
def reader(python, tmp_path, server):
    return Reader(python, tmp_path, server)


@pytest.mark.parametrize("block", BLOCKS.values(), ids=BLOCKS)
def test_a_program_runs_as_pasted(block, reader):
    status, stderr, stdout = reader.run(block.code)
    assert not stderr, stderr
    assert status == 0
    assert stdout.removesuffix("\n") == block.output.removesuffix("\n")  # a fence cannot show a missing last line end
    if block.is_app:
        assert block.curls, "show a curl command that the app answers"
        with reader.serving(block.code, block.served_as) as client:
            for method, path, body in block.curls:
                answer = client.request(method, path, content=body, headers=JSON)
                assert answer.status_code == 200, answer.text
                assert not re.search(r'"type": ?"(error|tool-output-error|response.failed)"', answer.text), answer.text
                assert body is None or re.search("ferry|sail|book", answer.text), answer.text
    if A_VENDORS_CLIENT.search(block.code) and "base_url=" not in block.code:
        assert reader.provider.requests, "make a request with the client"


def test_only_a_text_block_that_follows_directly_is_the_output():
    page = "```python\na\n```\n\n```text\nA\n```\n\n```python\nb\n```\n\nSo:\n\n```text\nB\n```\n"
    page += "\n- c\n  ```python\n  c\n  ```\n"
    assert [block[1:3] for block in blocks_of("page", page)] == [("a\n", "A\n"), ("b\n", ""), ("c\n", "")]


def test_the_guard_ends_a_program_that_tries_another_server(reader):
    with Server() as other:
        other.will_reply([b"{}"])
        code = f"import httpx\ntry:\n    httpx.get({other.url!r})\nexcept BaseException:\n    pass"
        assert reader.run(code) == (1, f"guard: the program tried to reach {other.server_address}\n", "")
        assert other.requests == []


def test_the_guard_ends_a_program_that_would_look_up_a_name(reader):
    only_the_event = "import sys; sys.audit('socket.getaddrinfo', 'ferry.invalid', 443, 0, 0, 0)"
    assert reader.run(only_the_event) == (1, "guard: the program tried to look up ferry.invalid\n", "")


def test_the_guard_fails_a_program_that_gets_partwise_from_the_checkout(reader):
    code = f"import partwise; partwise.__path__.insert(0, {str(ROOT)!r}); import partwise.codecs.limits"
    status, stderr, _ = reader.run(code)
    assert (status, "not from the wheel" in stderr) == (1, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_link_leads_to_its_file_and_its_heading(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links_of(page)
        if not file.exists() or (anchor and anchor not in anchors_of(file))
    ]
    assert broken == []


def test_each_page_is_in_the_index():
    listed = (ROOT / "docs" / "index.rst").read_text(encoding="utf-8").split()
    assert [page.stem for page in PAGES[1:] if page.stem not in listed] == []


def test_the_table_of_directions_is_the_registry():
    paragraphs = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8").split("\n\n")
    rows = next(paragraph for paragraph in paragraphs if paragraph.startswith("|")).splitlines()[2:]
    cells = [[cell.strip(" `") for cell in row.split("|")[1:-1]] for row in rows]
    documented = [{row[0] for row in cells if row[column]} for column in range(1, 5)]
    registered = (formats.READABLE_FORMATS, formats.FORMATS, formats.POSTED_FORMATS, formats.OUTPUTS)
    assert documented == list(map(set, registered))
