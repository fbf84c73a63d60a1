"""Sends a request again without the reasoning or a file that its provider refuses. A record makes that last."""

from collections.abc import Iterator, Sequence
from contextlib import aclosing

from partwise.codecs import events
from partwise.codecs._errors.files import blames_a_download, blames_a_file, blames_all_files
from partwise.codecs._shortening import estimate, files
from partwise.codecs._shortening.record import ShorteningRecord, as_block
from partwise.codecs._shortening.view import has_reasoning
from partwise.codecs.parts import Message
from partwise.codecs.request import ToolDefinition
from partwise.stream._core.pipe import Batches
from partwise.stream._errors.exceptions import StreamError
from partwise.stream.agent._features.gauge import view_for
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import Ask, Outcome, Prompt

_RECOVERED = "the provider refused the earlier reasoning, so the request is sent again without it"
_MAX_FILE_TRIES = 12  # in one step
_BYTES_IN_A_TOKEN = 4


class Recovery(Feature):
    """Leaves out reasoning whose signatures no longer hold, and finds by trial which files a provider refuses."""

    def __init__(self) -> None:
        self._tools: Sequence[ToolDefinition] | None = None  # of the request before
        self._tries_left = _MAX_FILE_TRIES

    async def before_step(self, run: Run) -> None:
        """Start the step with its full allowance of tries."""
        self._tries_left = _MAX_FILE_TRIES

    def around_model(self, ask: Ask) -> Ask:
        """Wrap each call of the model, other than those for a summary, which have no reasoning and no files."""
        return lambda prompt, outcome: (
            ask(prompt, outcome) if prompt.is_side_request else self._ask(ask, prompt, outcome)
        )

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[events.Event]:
        """Call the model, and again after each refusal that leaving something out may mend."""
        earlier_tools, self._tools = self._tools, list(prompt.tools)
        if earlier_tools not in (None, self._tools) and has_reasoning(outcome.asked(prompt)):
            yield [outcome.keep(ShorteningRecord(1))]
        shortenings, guesses = list(outcome.proposed), None
        while True:
            try:
                async with aclosing(ask(prompt, outcome)) as batches:
                    async for batch in batches:
                        yield batch
                return
            except StreamError as failure:
                error = failure.error
                if error.reason == "stale-reasoning":
                    if failure.response.content or not has_reasoning(outcome.asked(prompt)):
                        raise
                    yield [events.Warning(_RECOVERED, "reasoning"), outcome.keep(ShorteningRecord(1, refused=True))]
                elif outcome.is_accepted:
                    raise
                else:
                    outcome.proposed = list(shortenings)
                    sent = view_for(prompt.endpoint)(outcome.asked(prompt))
                    guesses = guesses or _proposals(sent, error, prompt)
                    if not self._may_drop_files(error, sent, prompt) or (guess := next(guesses, None)) is None:
                        raise
                    outcome.proposed += guess
                    self._tries_left -= 1
                outcome.spent += error.usage

    def _may_drop_files(self, error: events.Error, sent: Sequence[Message], prompt: Prompt) -> bool:
        """Return whether to try again without some files. A gateway's client, and a fallback, get their turn first."""
        if (prompt.options and prompt.options.as_posted) or (prompt.falls_back and prompt.falls_back(error)):
            return False
        return self._tries_left > 0 and _may_be_about_files(error, sent)


def _may_be_about_files(error: events.Error, sent: Sequence[Message]) -> bool:
    """Return whether leaving files out could mend this error, as when they are most of a request that is too large."""
    if error.status == 413 and error.reason == "context-overflow":
        return sum(map(files.size_of, files.files_in(sent))) > estimate.of_words(sent) * _BYTES_IN_A_TOKEN
    return blames_a_file(error)


def _proposals(sent: Sequence[Message], error: events.Error, prompt: Prompt) -> Iterator[list[events.Event]]:
    """Yield the warning and the records for each different guess at the files that were refused."""
    old, new = files.split_files(sent)
    tried: list[set[str]] = []
    at = prompt.endpoint
    if blames_a_download(error):
        suspects = set(map(files.fingerprint, files.linked(old + new, error.message)))
        old, new = ([file for file in group if files.fingerprint(file) in suspects] for group in (old, new))
        if suspects:
            yield []  # the file's server may have been only slow
    for guess in files.guesses(old, new, blames_all_files(error)):
        if (fingerprints := set(map(files.fingerprint, guess))) in tried:
            continue
        tried.append(fingerprints)
        record = ShorteningRecord(1, files=sorted(fingerprints), provider=at.provider or at.format, model=at.model)
        changes_the_prefix = not fingerprints.isdisjoint(map(files.fingerprint, old))
        what = "a file is" if len(guess) == 1 else f"{len(guess)} files are"
        warning = events.Warning(f"{what} left out from now on, since the provider said: {error.message}", "files")
        yield [warning, *map(as_block, [record, ShorteningRecord(1)] if changes_the_prefix else [record])]
