"""A turn through a gateway and back, without I/O."""

import json

from partwise.codecs import outputs, request
from partwise.codecs.formats._write_stream.reply import HttpReply

PROTOCOLS = ("anthropic-messages", "openai-chat", "openai-responses")


def key_of(protocol):
    return "input" if protocol == "openai-responses" else "messages"


def frames_in(data):
    return [json.loads(line[6:]) for line in data.split(b"\n") if line.startswith(b"data: {")]


def streamed(protocol, stream, on_warning=id, **body):
    asked = request.decode({key_of(protocol): [], "stream": True, **body}, protocol)
    output = outputs.encoder(protocol, request=asked, on_warning=on_warning)
    return b"".join(output.feed([event]) for event in stream) + output.close()


def whole(protocol, stream):
    output = outputs.encoder(protocol, request=request.decode([], protocol), on_warning=id)
    reply = HttpReply(output)
    reply.release(output.feed(stream))
    return json.loads(reply.whole_response()[2])


def kept(protocol, stream):
    """What a client adds to its history."""
    reply = whole(protocol, stream)
    if protocol == "anthropic-messages":
        return [{"role": "assistant", "content": reply["content"]}]
    return reply["output"] if protocol == "openai-responses" else [reply["choices"][0]["message"]]
