"""The `review` command."""

from pathlib import PurePath
from typing import Annotated

import typer

from lxauth.cli.audit import PolicyFiles, ServerWords, split_server_words
from lxauth.cli.options import Replace
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.render.access_review.files import REVIEW_FILE, REVIEW_FORMATS, SUFFIXES, render_review, review_file_text
from lxauth.render.output import Output
from lxauth.text.destination import Destination
from lxauth.text.spelling import quoted_list

app = typer.Typer()


@command(app, "review", formats=REVIEW_FORMATS)
def review(
    run: Run,
    words: ServerWords = None,
    since: Annotated[
        str | None, typer.Option(metavar="FILE", help="An earlier snapshot, to say what changed for each person.")
    ] = None,
    activity: Annotated[
        str | None, typer.Option(metavar="FILE", help="A recording, to say when each person was last seen.")
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write here, as .html, .md, .csv, .json, .yaml or .txt."),
    ] = None,
    details: Annotated[bool, typer.Option("--details", help="Give the entitlements behind the plain words.")] = False,
    policy: PolicyFiles = None,
    force: Replace = False,
) -> Result:
    """Say who can do what in each project, in one file for an auditor.

    The formats are the usual ones, markdown and html. With --project, the review has that project alone, for its
    owner. Exits 3 if anything is unknown or hidden from lxauth.

    \b
    Examples:
      lxauth review -o review.html
      lxauth review --project web --since last-quarter.json -o web.html
    """
    _, other_words = split_server_words(run, words)
    if other_words and not policy:
        word = other_words[0]
        raise UsageError(f"`{word}` is not a remote", f"write `{word}:`, or name a file with `-o {word}`")
    path = None if output == "-" else output
    writer = run.output
    destination = None
    if path is not None:
        writer = _output_for_file(run, path)
        destination = Destination(path, REVIEW_FILE, force)
    earlier = None if since is None else run.open_snapshot(since)
    files = [*policy, *other_words] if policy else None
    answer = run.inspector.review(run.common.project, since=earlier, activity=activity, policy=files)

    notes = ["a CSV has the rows alone, without findings and changes"] if writer.format == "csv" else []
    if destination is None:
        return Result(
            render_review(answer, writer.format, details),
            [*answer.notes, *notes],
            answer.gaps,
            warnings=answer.warnings,
        )
    destination.write(review_file_text(answer, writer, details))
    return Result(None, [f"saved the review as {path}", *notes], answer.gaps, warnings=answer.warnings)


def _output_for_file(run: Run, path: str) -> Output:
    """Return an output in the format that `-f` names, or else the file's suffix. A CSV file gets its header."""
    format = run.common.format or SUFFIXES.get(PurePath(path).suffix.lower())
    if format is None:
        hint = f"end its name in {quoted_list(list(SUFFIXES), 'or', len(SUFFIXES))}, or add `-f FORMAT`"
        raise UsageError(f"cannot tell the format of `{path}`", hint)
    if format.lower() == "csv":
        format = "csv,header"
    return Output(run.terminal, format, REVIEW_FORMATS)
