"""Parses a request to generateContent, streamGenerateContent or countTokens into a history."""

import re
from typing import Any

from partwise.codecs._common._json import Object, without
from partwise.codecs._common.tool_names import to_wire
from partwise.codecs.formats._read_request.reader import BaseRequestReader
from partwise.codecs.formats._read_request.settings import PostedSettings
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.formats.gemini.read_contents import ContentsReader, as_list
from partwise.codecs.formats.gemini.read_options import read_options
from partwise.codecs.formats.gemini.spelling import KnownKeys, fold_key

_BODY_KEYS = KnownKeys("contents systemInstruction tools model stream generateContentRequest")
_TOOL_KEYS = KnownKeys("functionDeclarations")
_DECLARATION_KEYS = KnownKeys("name description parameters parametersJsonSchema")
# google-genai takes one `config` for the request and for itself, in which `httpOptions` says where the key is sent.
_CLIENT_SETTINGS = {"httpoptions", "shouldreturnhttpresponse", "automaticfunctioncalling", "automaticcontinuation"}
_BANNED_IN_CONFIG = {*_CLIENT_SETTINGS, "contents", "systeminstruction", "tools", "toolconfig", "generationconfig"}
_API_METHODS = ("generateContent", "streamGenerateContent", "countTokens")
# The Gemini API has `/v1beta/models/M`, and Vertex AI `/v1/projects/P/locations/L/publishers/google/models/M`.
_COLLECTION = re.compile(r"(?:^|/)(?:models/|(?=(?:tunedModels|endpoints)/))")


class RequestReader(BaseRequestReader):
    """Reads the contents, tools and options of a posted Gemini request, in camelCase or snake_case."""

    conversation_keys = ("contents", "systemInstruction")
    context_keys = ()
    contents_reader = ContentsReader

    def normalize_body(self, body: Object) -> Object:
        """Return the posted body in the one spelling that the rest of this reader expects."""
        body = _BODY_KEYS.normalize(body, "")
        if wrapped := self.get(body, "generateContentRequest", dict, None):
            for key in without(body, "generateContentRequest", "model"):
                self.lose("it stands beside a generateContentRequest, so it is left out", key)
            body = _BODY_KEYS.normalize(wrapped, "generateContentRequest")
        model = self.get(body, "model", str, "")
        model, stream = (_model_name(model, model) or None, False) if self.path is None else _parse_path(self.path)
        known = {"model": model, "stream": stream, "contents": as_list(body.get("contents"))}
        self._declared: set[str] = set()
        return (
            self._drop_client_settings(without(body, "generateContentRequest"))
            | known
            | {"tools": self._split_tool_entries(body)}
        )

    def _drop_client_settings(self, body: Object) -> Object:
        """Return the body without keys that would configure google-genai itself, or override the request's own."""
        kept = self._drop_keys(body, _CLIENT_SETTINGS, "")
        for key, config in kept.items():
            if isinstance(config, dict) and fold_key(key) == "generationconfig":
                kept[key] = self._drop_keys(config, _BANNED_IN_CONFIG, f"{key}.")
        return kept

    def _drop_keys(self, holder: Object, folds: set[str], at: str) -> Object:
        """Return the object without the keys whose folded spelling is in `folds`, and warn of each."""
        refused = dict.fromkeys(key for key in holder if fold_key(key) in folds)
        for key in refused:
            self.lose("it is no setting of a request, so it is left out", at + key)
        return {key: value for key, value in holder.items() if key not in refused}

    def _split_tool_entries(self, body: Object) -> list[Object]:
        """Return the body's `tools`, with each entry that has both built-in tools and functions split in two.

        An empty list in the first marks the place of the second.
        """
        entries = []
        self.budget.count_parts(body.get("tools"), 0)
        for tool in self.iter_objects({"tools": as_list(body.get("tools"))}, "tools"):
            known = _TOOL_KEYS.normalize(tool, self.lose.at)
            if len(known) > 1 and known.get("functionDeclarations"):
                key = _declarations_key(tool)
                entries += [without(known, "functionDeclarations") | {key: []}, {key: known["functionDeclarations"]}]
            else:
                entries.append(tool)
        return entries

    def read_conversation(self) -> None:
        """Read the posted conversation into messages."""
        contents = self.contents_reader(self)
        system = self.get(self.body, "systemInstruction", dict | str, {})
        contents.read_system({"parts": {"text": system}} if isinstance(system, str) else system)
        self.lose.at = ""
        contents.read(self.body)

    def read_tool(self, tool: Object) -> list[ToolDefinition] | None:
        """Return the definitions in one entry of the posted tools, or None for a built-in tool."""
        if not (declared := as_list(_TOOL_KEYS.normalize(tool, self.lose.at).get("functionDeclarations"))):
            return None
        self.budget.count_parts(declared, 0)
        key = _declarations_key(tool)
        each = enumerate(self.iter_objects({key: declared}, key))
        return [self._read_declaration(declaration, entry=None if number else key) for number, declaration in each]

    def _read_declaration(self, posted: Object, **payload: Any) -> ToolDefinition:
        """Return the ToolDefinition for a function declaration. `payload` goes into its echo."""
        declaration = _DECLARATION_KEYS.normalize(posted, self.lose.at)
        schema = self.get(declaration, "parametersJsonSchema", dict, None)
        if schema is None and (google_schema := self.get(declaration, "parameters", dict, None)):
            schema = schemas.from_google_schema(google_schema, self.budget)
        fields = without(declaration, "name", "description", "parameters", "parametersJsonSchema")
        tool = self.define_tool(declaration, schema, fields=fields, **payload)
        self._declared.add(tool.name)
        return tool

    def read_options(self, settings: PostedSettings) -> None:
        """Take from the posted settings those that Options has."""
        for name in dict.fromkeys(self.tool_names.values()):
            if name not in self._declared and to_wire(name) != name:
                self.lose(f"providers refuse the name of a call, {name!r:.80}, so another is sent", "contents")
        read_options(settings, self._declared, self.budget)


def _declarations_key(tool: Object) -> str:
    """Return the spelling of `functionDeclarations` that this tool entry uses."""
    return "functionDeclarations" if tool.get("function_declarations") is None else "function_declarations"


def _parse_path(path: str) -> tuple[str, bool]:
    """Return the model that a URL path names, and whether it streams. Raise ValueError for an unknown method."""
    resource, _, method = path.partition("?")[0].rpartition(":")
    if method not in _API_METHODS or not (model := _model_name(resource, "")):
        raise ValueError(
            f"the path must end in models/MODEL:METHOD, with one of {', '.join(_API_METHODS)}: {path!r:.200}"
        )
    return model, method == "streamGenerateContent"


def _model_name(resource: str, otherwise: str) -> str:
    """Return the model's name in a resource path such as `/v1beta/models/M`, or `otherwise` if it has none."""
    return resource[found.end() :] if (found := _COLLECTION.search(resource)) else otherwise
