"""A request to generateContent, streamGenerateContent or countTokens, as a history."""

from typing import Any

from partwise.codecs._common._json import Object, without
from partwise.codecs._common.tool_names import to_wire
from partwise.codecs.formats._read_request.reader import Reader
from partwise.codecs.formats._read_request.settings import Settings
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.formats.gemini.path import model_in, read_path
from partwise.codecs.formats.gemini.read_contents import Contents, listed
from partwise.codecs.formats.gemini.read_options import read_options
from partwise.codecs.formats.gemini.spelling import Keys, folded

_BODY = Keys("contents systemInstruction tools model stream generateContentRequest")
_TOOL = Keys("functionDeclarations")
_DECLARATION = Keys("name description parameters parametersJsonSchema")
# google-genai takes one `config` for the request and for itself, in which `httpOptions` says where the key is sent.
_CLIENTS_OWN = {"httpoptions", "shouldreturnhttpresponse", "automaticfunctioncalling", "automaticcontinuation"}
_NO_SETTINGS = {*_CLIENTS_OWN, "contents", "systeminstruction", "tools", "toolconfig", "generationconfig"}


class RequestReader(Reader):
    conversation_keys = ("contents", "systemInstruction")
    context_keys = ()
    contents = Contents

    def prepared(self, body: Object) -> Object:
        body = _BODY.respelled(body, "")
        if wrapped := self.get(body, "generateContentRequest", dict, None):
            for key in without(body, "generateContentRequest", "model"):
                self.lose("it stands beside a generateContentRequest, so it is left out", key)
            body = _BODY.respelled(wrapped, "generateContentRequest")
        model = self.get(body, "model", str, "")
        model, stream = (model_in(model, model) or None, False) if self.path is None else read_path(self.path)
        known = {"model": model, "stream": stream, "contents": listed(body.get("contents"))}
        self._declared: set[str] = set()
        return self._without_smuggled(without(body, "generateContentRequest")) | known | {"tools": self._parted(body)}

    def _without_smuggled(self, body: Object) -> Object:
        kept = self._without(body, _CLIENTS_OWN, "")
        for key, config in kept.items():
            if isinstance(config, dict) and folded(key) == "generationconfig":
                kept[key] = self._without(config, _NO_SETTINGS, f"{key}.")
        return kept

    def _without(self, holder: Object, folds: set[str], at: str) -> Object:
        refused = dict.fromkeys(key for key in holder if folded(key) in folds)
        for key in refused:
            self.lose("it is no setting of a request, so it is left out", at + key)
        return {key: value for key, value in holder.items() if key not in refused}

    def _parted(self, body: Object) -> list[Object]:
        """An entry with both built-in tools and functions becomes two. An empty list marks the place of the second."""
        entries = []
        self.budget.count_parts(body.get("tools"), 0)
        for tool in self.each({"tools": listed(body.get("tools"))}, "tools"):
            known = _TOOL.respelled(tool, self.lose.at)
            if len(known) > 1 and known.get("functionDeclarations"):
                key = _declarations_key(tool)
                entries += [without(known, "functionDeclarations") | {key: []}, {key: known["functionDeclarations"]}]
            else:
                entries.append(tool)
        return entries

    def read_conversation(self) -> None:
        contents = self.contents(self)
        system = self.get(self.body, "systemInstruction", dict | str, {})
        contents.read_system({"parts": {"text": system}} if isinstance(system, str) else system)
        self.lose.at = ""
        contents.read(self.body)

    def read_tool(self, tool: Object) -> list[ToolDefinition] | None:
        if not (declared := listed(_TOOL.respelled(tool, self.lose.at).get("functionDeclarations"))):
            return None
        self.budget.count_parts(declared, 0)
        key = _declarations_key(tool)
        each = enumerate(self.each({key: declared}, key))
        return [self._define(one, entry=None if number else key) for number, one in each]

    def _define(self, posted: Object, **payload: Any) -> ToolDefinition:
        declaration = _DECLARATION.respelled(posted, self.lose.at)
        schema = self.get(declaration, "parametersJsonSchema", dict, None)
        if schema is None and (googles := self.get(declaration, "parameters", dict, None)):
            schema = schemas.of_google(googles, self.budget)
        fields = without(declaration, "name", "description", "parameters", "parametersJsonSchema")
        tool = self.define(declaration, schema, fields=fields, **payload)
        self._declared.add(tool.name)
        return tool

    def read_options(self, settings: Settings) -> None:
        for name in dict.fromkeys(self.tool_names.values()):
            if name not in self._declared and to_wire(name) != name:
                self.lose(f"providers refuse the name of a call, {name!r:.80}, so another is sent", "contents")
        read_options(settings, self._declared, self.budget)


def _declarations_key(tool: Object) -> str:
    return "functionDeclarations" if tool.get("function_declarations") is None else "function_declarations"
