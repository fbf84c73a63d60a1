"""Parts of every variant, and generated histories that several providers have written to."""

from hypothesis import strategies as st

from partwise.codecs import parts
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Base64Source, FileIdSource, Message, UrlSource
from tests import synthetic
from tests.support import sample_events

_MEDIA = {
    "image": (parts.Image, "image/png"),
    "audio": (parts.Audio, "audio/wav"),
    "video": (parts.Video, "video/mp4"),
    "document": (parts.Document, "application/pdf"),
    "image_output": (parts.ImageOutput, "image/png"),
    "audio_output": (parts.AudioOutput, "audio/wav"),
}
MARK = "TUFSSw=="  # every part holds it, so a body shows whether the part was sent

EVERY_PART = {
    "text": parts.Text(MARK),
    **{
        f"{name}, {source.__struct_config__.tag}": part(source)
        for name, (part, media_type) in _MEDIA.items()
        for source in (
            Base64Source(media_type, MARK),
            UrlSource(f"https://example.com/{MARK}", media_type),
            FileIdSource(MARK, media_type),
        )
    },
    "thinking": parts.Thinking(MARK),
    "redacted_thinking": parts.RedactedThinking(),
    "citation": parts.Citation(MARK, parts.UrlCitation("https://example.com")),
    "opaque": parts.Opaque("elsewhere.thing"),
    "tool_use": parts.ToolUse("call_1", "tide", {"at": MARK}),
    "tool_use, invalid": parts.ToolUse("call_1", "tide", f"{{{MARK}", invalid=True),
    "tool_use, provider-run": parts.ToolUse("call_1", "tide", {"at": MARK}, provider_executed=True),
    "tool_result, text": parts.ToolResult("call_1", "tide", MARK),
    "tool_result, JSON": parts.ToolResult("call_1", "tide", {"at": MARK}),
    "tool_result, error": parts.ToolResult("call_1", "tide", MARK, is_error=True),
    "tool_result, image": parts.ToolResult(
        "call_1", "tide", "", attachments=[parts.Image.from_data(MARK, "image/png")]
    ),
}

call_ids = st.sampled_from(["call_1", "call_2", "functions.tide:0", "x" * 200, "with space/é"])


@st.composite
def mixed_histories(draw):
    """A history, and the signatures in it that each format must get back, in order."""
    messages, signatures = [Message.system("Be brief."), Message.user("Hi")], {f: [] for f in synthetic.FORMATS}
    for turn, format in enumerate(draw(st.lists(st.sampled_from(synthetic.FORMATS), min_size=1, max_size=5))):
        calls = [synthetic.Call(id, "tide", ['{"n":1}']) for id in draw(st.lists(call_ids, max_size=3, unique=True))]
        signature = synthetic.signature(f"{format} {turn}")
        answer = synthetic.Answer(["Well."], draw(st.sampled_from([[], ["Hm."]])), signature, calls, id=f"r{turn}")
        response = assemble(sample_events(format, answer))
        signatures[format] += [] if format == "ollama" else [signature]
        results = [parts.ToolResult(call.tool_call_id, call.tool_name, "low") for call in response.tool_calls]
        messages += [response.message, *map(Message.tool, draw(st.permutations(results)))]
        messages += [Message.user("And?")] * draw(st.integers(0, 2))
    return messages, signatures
