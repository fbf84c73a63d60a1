import pytest

from examples.local_model import llama_server

# The model's own ChatML, with reasoning. The server looks for `<think>` in answers only if the template has it.
# The model never reasons by itself, so "Think." opens the tag for it, where a grammar cannot.
TEMPLATE = (
    "{% for message in messages %}<|im_start|>{{ message.role }}\n"
    "{% if message.reasoning_content %}<think>{{ message.reasoning_content }}</think>{% endif %}"
    "{{ message.content }}<|im_end|>\n{% endfor %}"
    "{% if add_generation_prompt %}<|im_start|>assistant\n"
    "{% if messages[-1].content == 'Think.' %}<think>{% endif %}{% endif %}"
)


@pytest.fixture(scope="session")
def llama():
    """The URL of llama.cpp's server. It has one slot, so a request that is not let go of holds up the next.

    It closes the connection after a stream without saying so. Give a client no keep-alive, or a request may be lost.
    """
    with llama_server(TEMPLATE) as url:
        yield url
