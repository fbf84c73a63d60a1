"""Tells whether a provider has refused a request because of the files in it.

The patterns are broad, since a wrong guess costs only a request that is refused again. The evidence is the codes in
openai's `ResponseError`, and the errors quoted in anthropics/claude-code 52220, gptme/gptme 185, boto/boto3 4415,
maximhq/bifrost 5472, googleapis/python-genai 829 and google-gemini/gemini-cli 14838.
"""

import re

from partwise.codecs.events import Error

_MAX_READ = 2000
_ABOUT_A_FILE = re.compile(
    r"(?<![a-z])(images?|pdfs?|documents?|audios?|videos?|files?|media|mime|base64|download\w{0,3})(?![a-z])"
    r"|request contains an invalid argument",  # all that Gemini says of a type that it does not take
    re.IGNORECASE,
)
_ABOUT_THEM_ALL = re.compile(
    r"too (many|much)|many-image|number of (image|file|doc)|(at most|more than|maximum of) \d{1,5} (image|file|doc)",
    re.IGNORECASE,
)
_NOT_SUPPORTED = re.compile(r"not support|unsupported", re.IGNORECASE)


def blames_a_file(error: Error) -> bool:
    """Return whether the error may be about a file, or about all the files together."""
    if error.kind != "provider" or error.status == 401 or error.reason not in (None, "credentials", "content-filter"):
        return False
    said = f"{error.code} {error.message[:_MAX_READ]}"
    return bool(_ABOUT_A_FILE.search(said) and (not error.retryable or _NOT_SUPPORTED.search(said)))


def blames_all_files(error: Error) -> bool:
    """Return whether an error about files is about how many or how large they are together."""
    return error.status == 413 or bool(_ABOUT_THEM_ALL.search(error.message[:_MAX_READ]))


def blames_a_download(error: Error) -> bool:
    """Return whether an error about a file says that the provider could not fetch it."""
    return "download" in f"{error.code} {error.message[:_MAX_READ]}".lower()
