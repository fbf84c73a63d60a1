"""Identifies a provider by its URL. The hosts are from the vendors' own clients, pydantic-ai and LiteLLM."""

import re
from urllib.parse import urlsplit

from partwise.codecs.formats.profiles import profile_for
from partwise.codecs.formats.profiles.traits import AWS, CHAT, CLAUDE, GEMINI, INTERACTIONS, RESPONSES

AZURE = "azure"
_OPENAI = "openai"

# By a pattern for the end of a host's name: the provider, and the formats in which it goes by the format's name.
# That name is the default, so saved histories have the vendor's echoes under it. Claude's are the same on any cloud.
_HOSTS: dict[str, tuple[str, tuple[str, ...]]] = {
    r"api\.openai\.com": (_OPENAI, (CHAT, RESPONSES)),
    r"api\.anthropic\.com": ("anthropic", (CLAUDE,)),
    r"(openai|services\.ai|cognitiveservices)\.azure\.com": (AZURE, (CLAUDE,)),
    r"generativelanguage\.googleapis\.com": ("google", (GEMINI, INTERACTIONS)),
    r"([\w-]+-)?aiplatform(\.\w+\.rep)?\.googleapis\.com": ("vertex", (GEMINI, INTERACTIONS, CLAUDE)),
    r"bedrock-[\w-]+\.[\w-]+\.(amazonaws\.com|api\.aws)": ("bedrock", (AWS, CLAUDE)),
    r"openrouter\.ai": ("openrouter", ()),
    r"api\.deepseek\.com": ("deepseek", ()),
    r"api\.mistral\.ai": ("mistral", ()),
    r"api\.moonshot\.ai": ("moonshot", ()),
    r"api\.minimaxi?\.(io|com)": ("minimax", ()),
    r"api\.x\.ai": ("xai", ()),
    r"api\.z\.ai": ("zai", ()),
    r"api\.meta\.ai": ("meta", ()),
    r"api\.groq\.com": ("groq", ()),
    r"api\.cerebras\.ai": ("cerebras", ()),
    r"api\.fireworks\.ai": ("fireworks", ()),
    r"api\.together\.xyz": ("together", ()),
    r"ai-gateway\.vercel\.sh": ("vercel", ()),
}
_PORTS = {"11434": "ollama"}
_CHAT_ONLY = re.compile(r"\b(audio|search)\b")  # LiteLLM lists chat for all of these, and Responses for few


def provider_at(address: str, format: str, assumed: str | None = None) -> str | None:
    """Return the provider at this URL, or None for the format's own vendor. An unknown URL gives `assumed`."""
    provider, own_formats = _look_up(address)
    return None if format in own_formats else provider or assumed


def openai_format_at(address: str, model: str, assumed: str | None = None) -> str:
    """Return which of OpenAI's two formats to use for this URL and model.

    It is Responses at OpenAI, and on Azure for a model that needs it to reason beside tools. Every server has chat.
    """
    provider = _look_up(address)[0] or assumed
    if provider == AZURE:
        return CHAT if profile_for(CHAT, provider, model).effort_with_tools == "any" else RESPONSES
    return RESPONSES if provider == _OPENAI and not _CHAT_ONLY.search(model) else CHAT


def _look_up(address: str) -> tuple[str | None, tuple[str, ...]]:
    """Return the provider at this URL, if it is known, and the formats in which it goes by the format's name."""
    split = urlsplit(address)
    rows = (row for pattern, row in _HOSTS.items() if re.search(rf"(^|\.){pattern}\.?$", split.hostname or ""))
    return next(rows, (_PORTS.get(split.netloc.rpartition(":")[2]), ()))
