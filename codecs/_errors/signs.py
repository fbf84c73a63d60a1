"""Lists the signs (patterns) that show the reason for a provider's error. The first match wins, so the surest lead.

`label` is a pattern for one whole type or code of the error. `words` is searched for in its message, once all that the
message quotes is taken out. Both ignore case. Bound every gap, unless it is anchored, so that a search is linear.

Besides the vendors' packages and manuals, the evidence is what these peers look for: pydantic-ai-slim 2.82
(`_model_errors.py`, `models/`), LiteLLM 1.113 (`exception_mapping_utils.py`), strands-agents 1.67 (`models/`) and pi-ai
(`utils/overflow.js`).
"""

from typing import NamedTuple

from partwise.codecs.events import ErrorReason


class Sign(NamedTuple):
    """A rule that gives its `reason` to an error that meets all its conditions. None marks a look-alike."""

    reason: ErrorReason | None
    label: str = ""
    words: str = ""
    status: tuple[int, ...] = ()
    equal_headers: tuple[str, ...] = ()
    permanent: bool = False  # a limit that waiting does not lift


_WINDOW = (
    r"(context[ _](length|window|size|limit)|input limit|n_ctx|max_(model_len|seq_len)|model maximum"
    r"|max(imum)? (allowed )?(context|(model|sequence|input|prompt) (length|tokens?)))"
)
_EXCEEDS = r"(exceed|(longer|greater|larger|more) than|too (long|large) for|(not|n't) fit|beyond|overflow)"
_INPUT = r"(?<!invalid )\b(inputs?|prompt|messages?)(\b|_)"
_OUTPUT_LIMIT = r"(max(imum)?[_ ]?((new|output|completion)[_ ]?)?tokens|(output|completion) tokens?)"

SIGNS = (
    # Types and codes that mean one thing.
    Sign("context-overflow", r"(model_)?context_(length|window)_exceeded"),  # OpenAI, Azure, Z.ai
    Sign("context-overflow", r"exceed_context_size_error|request_too_large"),  # llama.cpp; Anthropic, for bytes
    Sign("context-overflow", r"\w{0,30}prompt_too_long|too_many_prompt_tokens|1261"),  # Mistral; Perplexity; Z.ai
    Sign("stale-reasoning", r"invalid_encrypted_content"),  # OpenAI, by LiteLLM
    Sign("funds", r".{0,40}insufficient_(quota|balance|credit).{0,40}"),  # OpenAI, and those that copy it
    Sign("funds", r".{0,40}((spend|usage)_limit_(reached|exceeded)|balance_exhausted).{0,40}"),  # OpenAI, Anthropic
    Sign("funds", r".{0,40}(billing_(hard_limit|not_active|error)|budget_exceeded).{0,40}"),  # those, and LiteLLM
    Sign("funds", r"exceeded_current_quota\w{0,20}|ServiceQuotaExceededException"),  # Moonshot; Bedrock
    Sign("funds", r"1113|130[89]|131[013-9]|132[01]"),  # Z.ai's balance and plans, by pydantic-ai
    Sign("funds", r".{0,99}PerDay.{0,99}|quota_exceeded|payment_required"),  # Gemini's quotaId; Interactions' manual
    Sign("credentials", r"API_KEY_INVALID|invalid_api_key"),  # Gemini, as a 400; OpenAI
    Sign("content-filter", r"content_filter|ResponsibleAIPolicyViolation|1301"),  # Azure; Z.ai, by LiteLLM
    Sign("content-filter", r"\w{0,30}_policy_violation|bio_policy"),  # openai's ResponseError
    # Errors about one field, or about what the model wrote, whose message may repeat anything.
    Sign(None, r"string_above_max_length|tool_use_failed|model_not_found"),  # OpenAI, Groq
    # Money, which comes as a 400, a 403 or a 429. "Exceeded your current quota" is also Gemini's limit for a minute.
    Sign("funds", words=r"credit balance is too low|reached your specified .{0,30}usage limits"),  # Anthropic
    Sign("funds", words=r"insufficient (account )?(balance|credits?|funds)|(out of|all available) credits"),  # anyone
    Sign("funds", r"FAILED_PRECONDITION", r"billing"),  # Gemini, by pydantic-ai
    Sign("funds", status=(402,)),
    # Load, before the overflow's words, since a throttle speaks of tokens too.
    Sign("rate-limit", r"rate_limit_exceeded", status=(413,), permanent=True),  # Groq: above a whole minute's budget
    Sign("rate-limit", words=r"request too large.{0,200} per min", permanent=True),  # the same, by its words
    Sign(  # the same at Mistral, by pydantic-ai
        "rate-limit",
        r"1300",
        equal_headers=("x-ratelimit-remaining-tokens-minute", "x-ratelimit-limit-tokens-minute"),
        permanent=True,
    ),
    Sign("overloaded", r".{0,30}overloaded.{0,30}|no_?capacity|1305"),  # Anthropic, OpenAI; Z.ai
    Sign("overloaded", words=r"\boverloaded\b|(over|out of) capacity|capacity exceeded"),  # Gemini, Vertex, Mistral
    Sign("rate-limit", r".{0,30}(rate.?limit|too.?many.?requests|throttl).{0,30}|RESOURCE_EXHAUSTED|1302"),
    Sign("rate-limit", status=(429,)),
    Sign("credentials", status=(401,)),
    Sign("rate-limit", words=r"rate.?limit(ed|error| (reached|exceeded))|too many requests|\bthrottl"),
    Sign("rate-limit", words=r"too many tokens.{0,20}please wait"),  # Bedrock
    Sign("rate-limit", words=r"tokens per (min|hour|day)|daily token"),  # Groq
    # Reasoning that the provider will not take back.
    Sign("stale-reasoning", words=r"bound to a different conversation"),  # Anthropic's manual
    Sign("stale-reasoning", words=r"invalid (signature|data) in (redacted_)?thinking block"),  # Anthropic, by LiteLLM
    Sign("stale-reasoning", words=r"thinking blocks .{0,60}cannot be modified"),  # Anthropic, by pydantic-ai
    Sign("stale-reasoning", words=r"encrypted content .{0,200}could not be (verified|decrypted)"),  # OpenAI
    Sign("stale-reasoning", words=r"(corrupted|invalid) thought.signature|thought.signature is not valid"),  # Google
    # A complaint about the output's allowance alone, which no shorter history mends.
    Sign(None, words=rf"^(?!.*{_INPUT}).*{_OUTPUT_LIMIT}.{{0,60}}(exceed|must|too (large|high)|than)"),
    # An overflow, as most servers word it: something passes the window, or the input is too long.
    Sign("context-overflow", words=rf"{_EXCEEDS}.{{0,50}}{_WINDOW}"),  # OpenAI, Anthropic, Ollama, Together, LM Studio
    Sign("context-overflow", words=rf"{_WINDOW}.{{0,40}}(exceed|overflow|too small|is full|reached)"),  # MiniMax
    Sign("context-overflow", words=r"max(imum)? (context|prompt|input) (length|limit|window|size) (is|of)"),  # xAI
    Sign(  # Anthropic, Bedrock, Ollama, Perplexity, Z.ai
        "context-overflow",
        words=r"(?<!tool )\b(prompt|inputs?|messages|conversation|context|request)"
        r"( (length|size|text|tokens?|body|payload|entity))?( is| are| was)? too (long|large|big)",
    ),
    Sign(  # Gemini, OpenAI, Nova, Copilot
        "context-overflow",
        words=r"\b((input|prompt|conversation)( text)? (tokens?|length)|(total|requested) tokens?).{0,60}exceed",
    ),
    Sign("context-overflow", words=r"\b(prompt|request) exceeds (the )?max\w{0,4} (length|size)"),  # Z.ai, Anthropic
    Sign("context-overflow", words=r"request payload size exceeds|tokens in request more than"),  # Vertex; by opencode
    Sign("context-overflow", words=r"exceed.{0,30}(token limit|number of (input )?tokens)|token limit (is )?exceeded"),
    Sign("context-overflow", words=r"too many ((input|prompt|total) )?(tokens|text bytes)"),  # Cohere, Bedrock
    Sign("context-overflow", words=r"reduce the length of (the|your) (messages|prompt|input)"),  # Groq
    Sign("context-overflow", words=r"current length is \d{1,12} while limit is"),  # Cerebras
    Sign("context-overflow", words=r"range of input length should be"),  # DashScope
    Sign("context-overflow", words=r"inputs tokens \+ max_new_tokens must be|inputs must have less than"),  # TGI
    Sign("context-overflow", words=r"input token count is \d{1,12} but"),  # Vertex
    Sign("context-overflow", words=r"\bprompt has.{0,60}context size is|context length (is|of) only"),  # DS4; LM Studio
    Sign("context-overflow", words=r"(输入|提示|上下文|prompt).{0,8}(超长|过长|超[过出].{0,12}长度)"),  # in Chinese
    Sign("context-overflow", words=r"ContextWindowExceeded|context_length_exceeded"),  # LiteLLM's proxy
    # The wording of Azure, Anthropic and OpenAI, by LiteLLM, and of OpenRouter's moderation.
    Sign("content-filter", words=r"content.?(management |filtering )?policy|blocked by .{0,20}content filter"),
    Sign("content-filter", words=r"of (our|the) safety system|violating our usage polic|input was flagged"),
    # What is left goes by the broad types, and then by the status.
    Sign(None, r"MPAgreementBeingCreated"),  # Bedrock's 403 while a subscription is made, by pydantic-ai
    Sign("credentials", words=r"(invalid|incorrect|missing) (x-)?api.(key|token)"),  # OpenAI, Anthropic, Cohere
    Sign("credentials", words=r"api key (is )?(not valid|invalid|expired)"),  # Gemini
    Sign("credentials", words=r"security token .{0,30}is (invalid|expired)"),  # AWS
    Sign("credentials", r"authentication(_error)?|permission_(error|denied)|UNAUTHENTICATED"),  # Anthropic, Google
    Sign("credentials", r"(AccessDenied|UnrecognizedClient|InvalidSignature|ExpiredToken)(Exception)?"),  # AWS
    Sign("credentials", status=(403,)),
    Sign(None, words=r"\b(image|file|audio|video|document|pdf)\b", status=(413,)),
    Sign("context-overflow", status=(413,)),  # Cerebras and Copilot, perhaps with no body
    Sign("overloaded", r"(service_?)?unavailable(_error|Exception)?"),  # Google, OpenAI, Bedrock
    Sign("overloaded", status=(503, 529)),
)
