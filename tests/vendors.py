"""The vendors' own definitions of a request, as judges that raise for a wrong body, and their own clients."""

import collections.abc
import functools
import types
import typing
import warnings

import anthropic
import boto3
import botocore.session
import botocore.validate
import ollama._types
import openai
import pydantic
import typing_extensions
from anthropic.types.beta.message_create_params import MessageCreateParamsStreaming
from google.genai import Client as GenaiClient
from google.genai import interactions
from google.genai import types as genai
from openai.types.chat.completion_create_params import CompletionCreateParamsStreaming
from openai.types.responses.response_create_params import ResponseCreateParamsStreaming

from partwise.codecs import request
from tests.support import without_marks

# What compatible servers add to the types of OpenAI.
_CHAT_EXTENSIONS = {"reasoning_content", "reasoning", "reasoning_text", "reasoning_details", "extra_content"}
_CHAT_EXTENSIONS |= {"thinking_blocks"}


@functools.cache
def _fields(typed_dict):
    return typing_extensions.get_type_hints(typed_dict, include_extras=True)


def _is_required(hint):
    return typing.get_origin(hint) is typing.Required or (
        typing.get_origin(hint) is typing.Annotated and _is_required(hint.__origin__)
    )


def _fits(value, hint, extensions):
    """Stricter than pydantic, which passes unknown keys and checks an Iterable only when it is read."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Required, typing.Annotated):
        return _fits(value, arguments[0], extensions)
    if origin in (typing.Union, types.UnionType):
        return any(_fits(value, option, extensions) for option in arguments)
    if origin is typing.Literal:
        return value in arguments
    if typing_extensions.is_typeddict(hint):
        fields = _fields(hint)
        return (
            isinstance(value, dict)
            and all(key in value for key, field in fields.items() if _is_required(field))
            and all(_fits(v, fields[k], extensions) if k in fields else k in extensions for k, v in value.items())
        )
    if origin is dict:
        return isinstance(value, dict) and all(_fits(inner, arguments[1], extensions) for inner in value.values())
    if origin and issubclass(origin, collections.abc.Iterable):
        return isinstance(value, list) and all(_fits(item, arguments[0], extensions) for item in value)
    if hasattr(hint, "__protocol_attrs__") or getattr(origin or hint, "_is_protocol", False):
        return isinstance(value, list) and all(_fits(item, arguments[0], extensions) for item in value)
    return hint in (object, typing.Any) or isinstance(value, (int, float) if hint is float else origin or hint)


def _typed(hint, extensions=(), **required):
    def judge(body):
        if not _fits(body | required | {"model": "m", "stream": True}, hint, extensions):
            raise ValueError(f"the body does not fit {hint.__name__}: {body}")

    return judge


def _gemini(body):
    keywords = request.for_google_genai(body)
    genai.GenerateContentConfig.model_validate(keywords["config"])
    for content in keywords["contents"]:
        genai.Content.model_validate(content)


def _strays(value, path="body"):
    """What google-genai's open types let through: a key, a variant or an enum's value that they do not list."""
    if isinstance(value, pydantic.BaseModel):
        is_any_object = not type(value).model_fields
        extras = {} if is_any_object else value.model_extra or {}
        # The service puts a signature on a function call, although the type has none.
        yield from (f"{path}.{key}" for key in extras if key != "signature")
        yield from [path] if type(value).__name__.startswith("Unknown") else []
        for name in type(value).model_fields:
            yield from _strays(getattr(value, name) if name in value.model_fields_set else None, f"{path}.{name}")
    elif isinstance(value, list):
        for at, item in enumerate(value):
            yield from _strays(item, f"{path}[{at}]")
    elif type(value).__name__ == "UnrecognizedStr":
        yield path


def _interactions(body):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of temperature and top_p
        parsed = interactions.CreateModelInteraction.model_validate(body | {"model": "gemini-2.5-flash"})
        if strays := list(_strays(parsed)):
            raise ValueError(f"{strays} do not fit CreateModelInteraction: {body}")


def _ollama(body):
    ollama._types.ChatRequest(model="m", tools=body.get("tools"))
    for message in body["messages"]:
        if unknown := message.keys() - ollama.Message.model_fields.keys() - {"tool_call_id"}:
            raise ValueError(f"unknown keys {unknown}")
        ollama.Message.model_validate(message | {"images": [{"value": data} for data in message.get("images", [])]})


@functools.cache
def _converse_shape():
    model = botocore.session.get_session().get_service_model("bedrock-runtime")
    return model.operation_model("ConverseStream").input_shape


def _bedrock(body):
    botocore.validate.validate_parameters(request.for_boto3(body) | {"modelId": "m"}, _converse_shape())


JUDGES = {
    "anthropic-messages": _typed(MessageCreateParamsStreaming, max_tokens=1),
    "openai-chat": _typed(CompletionCreateParamsStreaming, _CHAT_EXTENSIONS),
    "openai-responses": _typed(ResponseCreateParamsStreaming),
    "gemini": _gemini,
    "gemini-interactions": _interactions,
    "ollama": _ollama,
    "bedrock-converse": _bedrock,
}


def judge(format, body, provider=None):
    """Another vendor of a format adds to its types, and what it adds is taken out first."""
    JUDGES[format](without_marks(body, "document_url") if provider in ("mistral", "openrouter") else body)


def _send_with_boto3(url, body):
    client = boto3.client(
        "bedrock-runtime", "us-east-1", endpoint_url=url, aws_access_key_id="x", aws_secret_access_key="x"
    )
    client.converse(modelId="m", **request.for_boto3(body))


def _send_with_genai(url, body):
    with GenaiClient(api_key="x", vertexai=False, http_options={"base_url": url}) as client:
        client.models.generate_content(model="m", **request.for_google_genai(body))


def _send_as_an_interaction(url, body):
    with GenaiClient(api_key="x", vertexai=False, http_options={"base_url": url}) as client:
        client.interactions.create(model="m", store=False, **body)


CLIENTS = {
    "anthropic-messages": lambda url, body: anthropic.Anthropic(api_key="x", base_url=url).messages.create(
        **{"model": "m", "max_tokens": 1} | body
    ),
    "openai-chat": lambda url, body: openai.OpenAI(api_key="x", base_url=url).chat.completions.create(
        model="m", **body
    ),
    "openai-responses": lambda url, body: openai.OpenAI(api_key="x", base_url=url).responses.create(model="m", **body),
    "gemini": _send_with_genai,
    "gemini-interactions": _send_as_an_interaction,
    "ollama": lambda url, body: ollama.Client(url).chat(model="m", **body),
    "bedrock-converse": _send_with_boto3,
}
