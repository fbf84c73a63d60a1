"""Where partwise knowingly differs from a peer: the evidence, and patterns for the peer's claims that it overrules.

A claim reads as "openai-chat gpt-5.5: takes effort-with-tools". A pattern that matches no disagreement fails the test.
"""

DISAGREEMENTS = {
    "litellm": {
        "Sonnet 5.5 refuses `disabled`, but pydantic-ai saw `between_tools` taken, and the anthropic client has it.": [
            r"claude-sonnet-5-5\S*: refuses effort none"
        ],
        "pydantic-ai: Sonnet 5 answers 200 to a system message in place, and ignores it.": [
            r"claude-sonnet-5(@default)?: takes late-system"
        ],
        "pydantic-ai has a schema on Converse for all of these, and checked Opus 4.7 live.": [
            r"^bedrock\S+ \S*claude-(opus-(4-[78]|5)|sonnet-5|haiku-5)\S*: refuses schema"
        ],
        "Another record, or pydantic-ai, has no schema for these, and one in the prompt is never refused.": [
            r"^bedrock\S+ \S*deepseek\.v3\S*: takes schema",
            r"(computer-use-preview|o3-deep-research): takes schema",
        ],
        "These reason, but pydantic-ai knows no setting for it.": [
            r"^bedrock\S+ \S*(deepseek\.(r1|v3-)|magistral|kimi|nemotron|qwen3-coder)\S*: takes reasoning",
            r"grok-(4\.20|build|code)\S*: takes reasoning",
        ],
        "The anthropic client's type for an effort has no `minimal`.": [r"claude-opus-4-7: takes effort minimal"],
        "LiteLLM's own code says that Google accepts the setting and ignores it.": [r"^gemini .*: refuses temperature"],
        "pydantic-ai: OpenAI's chat refuses `max` for every model.": [r"^openai-chat gpt-6\S+: takes effort max"],
        "pydantic-ai checked live that these take no effort, or not `minimal`.": [
            r"gpt-5-(chat|search)\S*: takes (reasoning|effort minimal)",
            r"gpt-5\.[14]\S*: takes effort minimal",
        ],
        "These are records for Azure. Those for OpenAI, and pydantic-ai, say the opposite.": [
            r"gpt-6(\.2)?-astra\S*: refuses effort max",
            r"gpt-6\.1-terra: refuses effort none",
        ],
        "LiteLLM's record for gpt-5-chat-latest, which is the same model, says the opposite.": [
            r"gpt-5-chat: refuses forced"
        ],
        "LiteLLM's other record of the same name has no reasoning.": [r"gemini-exp-1206: takes reasoning"],
        "The model is retired, as the openai client says, and leaving an effort out is never refused.": [
            r"o1-mini\S*: takes reasoning"
        ],
        "It makes worlds, not text, and has no row.": [r"genie-4: refuses reasoning"],
    },
    "pydantic-ai-slim": {
        "It does not know the name, and gives its defaults. LiteLLM knows it, or the family's newest stands in.": [
            r"claude-mythos-preview: ",
            r" (gpt-)?(6-cyber|6-rosalind|rosalind-\w+|daybreak-\w+-latest|chat-latest|ft:o4\S+): ",
            r" (computer-use\S+|container): refuses (reasoning|effort max)",
            r"grok-4\.[67]-latest: refuses effort",
            r"gemini-exp-\d+: takes",
            r"^gemini (\S+-latest|(gemini-omni-flash|deep-research|genie|learnlm|lyria)\S+): takes effort minimal",
            r"^bedrock\S+ \S*kimi-k3\.1: refuses effort none",
            r"nova-2\S+: refuses effort none",
        ],
        "It forces a tool only where it has tried that. LiteLLM has `tool_choice` for these families.": [
            r"^bedrock.*(deepseek\.v3|minimax|devstral|ministral|large-3|nemotron|gpt-oss|qwen3)\S*: refuses forced"
        ],
        "Its comment says that they accept a forced tool, and only answer less well.": [
            r"^bedrock\S+ \S*gpt-(5\.6-terra|(5\.6|6)-luna): refuses forced"
        ],
        "aws-samples/bedrock-chat#979 and anomalyco/opencode#1644 have the refusal.": [
            r"claude-opus-4-1\S*: takes both-samplings"
        ],
        "Only Vertex AI takes these; its GEMINI_API_THINKING_LEVELS are ours.": [
            r"gemini-(3\.1-flash-image|nano-banana-2\.1)\S*: takes effort (low|medium)"
        ],
        "Its comment says that Grok 4.7 takes `xhigh`.": [r"grok-4\.7: refuses effort xhigh"],
        "Its comment says that an explicit effort gets the 400, as does charmbracelet/crush#2913.": [
            r"gpt-5\.5\S*: takes effort-with-tools"
        ],
    },
}
