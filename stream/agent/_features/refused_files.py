"""Sends a request again without a file that its provider refuses. A record in the history makes that last."""

from collections.abc import Iterator, Sequence
from contextlib import aclosing
from functools import partial

from partwise.codecs import events
from partwise.codecs._errors.files import blames_a_download, blames_a_file, blames_all_files
from partwise.codecs._shortening import estimate, files
from partwise.codecs._shortening.record import ShorteningRecord, as_block
from partwise.codecs.parts import Message
from partwise.stream._core.pipe import Batches
from partwise.stream._errors.exceptions import StreamError
from partwise.stream.agent._features.gauge import view_for
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import Ask, Outcome, Prompt

_MAX_TRIES = 12  # in one step
_BYTES_IN_A_TOKEN = 4


class RefusedFiles(Feature):
    """Finds by trial which files a provider refuses, and has them left out of the request."""

    def __init__(self) -> None:
        self._tries_left = _MAX_TRIES

    async def before_step(self, run: Run) -> None:
        """Start the step with its full allowance of tries."""
        self._tries_left = _MAX_TRIES

    def around_model(self, ask: Ask) -> Ask:
        return partial(self._ask, ask)

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[events.Event]:
        """Call the model, and after each refusal that may be about files, try the next guess."""
        earlier, proposals = list(outcome.proposed), None
        while True:
            try:
                async with aclosing(ask(prompt, outcome)) as batches:
                    async for batch in batches:
                        yield batch
                return
            except StreamError as failure:
                if outcome.is_accepted:
                    raise
                outcome.proposed = list(earlier)
                is_clients = prompt.options and prompt.options.as_posted  # a gateway's client has its own remedy
                if is_clients or not self._tries_left or (prompt.falls_back and prompt.falls_back(failure.error)):
                    raise
                sent = view_for(prompt.endpoint)(outcome.asked(prompt))
                proposals = proposals or _proposals(sent, failure.error, prompt)
                if not _may_be_about_files(failure.error, sent) or (proposal := next(proposals, None)) is None:
                    raise
                outcome.proposed += proposal
                outcome.spent += failure.error.usage
                self._tries_left -= 1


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
