"""The `diff` command."""

from collections.abc import Collection
from typing import Annotated

import typer

from lxauth import open_demo
from lxauth.cli import exits
from lxauth.cli.options import Details, Summary
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.questions.audit.severity import severities_from
from lxauth.questions.diff.difference import Difference
from lxauth.render.difference import difference_view, with_authors
from lxauth.render.output import COMMENT_FORMATS, View
from lxauth.render.preview import Detail, chosen_detail
from lxauth.render.risks import csv_risk_messages
from lxauth.text.spelling import counted

app = typer.Typer()


@command(app, "diff", formats=COMMENT_FORMATS, completes=["file", "file"])
def diff(
    run: Run,
    words: Annotated[
        list[str] | None, typer.Argument(metavar="[REMOTE:] OLD [NEW] | A: B:", show_default=False)
    ] = None,
    activity: Annotated[
        str | None, typer.Option(metavar="FILE", help="A recording, to say who made each change.")
    ] = None,
    fail_on: Annotated[
        str, typer.Option(metavar="SEVERITY", help="Exit 4 at a new risk of this severity or more: medium or high.")
    ] = "never",
    details: Details = False,
    summary: Summary = False,
) -> Result:
    """Show who gained and lost what between snapshots or servers.

    With one snapshot, it is compared with the server as it is now. Exits 1 if anything differs.
    With -f markdown, it writes a comment for a pull request.
    With two remotes, it compares their groups, grants, members and mappings.
    With --demo and no snapshot, it shows the demo's last day.

    \b
    Examples:
      lxauth diff last-quarter.json
      lxauth diff monday.json friday.json -f csv
      lxauth diff yesterday.json --fail-on high -f markdown
      lxauth diff staging: production:
      lxauth diff monday.json --activity activity.db
    """
    detail = chosen_detail(details, summary)
    failing = severities_from(fail_on)
    if words and len(words) == 2 and all(word.endswith(":") for word in words):
        if failing:
            hint = "export the second, and give that file to `lxauth plan --fail-on` on the first"
            raise UsageError("a comparison of two remotes has no risks for `--fail-on`", hint)
        return _compare_servers(run, words, activity, detail)

    files = []
    for word in words or ():
        is_remote = word.endswith(":") and not run.without_remote(word)
        if not is_remote:
            files.append(word)
    is_demo_day = run.common.demo and not files
    if not (is_demo_day or 1 <= len(files) <= 2):
        raise UsageError("give one snapshot, two snapshots, or two remotes")

    snapshots = [run.open_snapshot(path) for path in files]
    run.show_progress()
    old = open_demo(earlier=True) if is_demo_day else snapshots[0]
    new = snapshots[1] if len(snapshots) == 2 else run.inspector
    difference = new.diff(old)
    view = difference_view(difference, detail)
    if activity is not None or is_demo_day:
        view = with_authors(view, difference.changes, new.activity.authors(difference, old, activity))
    return _result(run, difference, view, failing)


def _compare_servers(run: Run, words: list[str], activity: str | None, detail: Detail) -> Result:
    """Compare the two remotes that `words` name, as they are now."""
    common = run.common
    if activity is not None or common.demo or common.snapshot or common.remote:
        raise UsageError("two remotes are compared as they are now", "leave out the option that names another source")
    run.show_progress()
    first, second = (run.connect(word.removesuffix(":") or None) for word in words)
    with first, second:
        difference = first.compare(second)
    return _result(run, difference, difference_view(difference, detail))


def _result(run: Run, difference: Difference, view: View, failing: Collection[str] = ()) -> Result:
    """Return the command's result.

    It exits 4 at a risk of a `failing` severity, and else 1 if the comparison is complete and anything differs.
    """
    code, errors = None, []
    if failed := [risk for risk in difference.risks if risk.severity in failing]:
        code = exits.GUARD
        errors.append(f"`--fail-on` is reached by {counted(len(failed), 'risk')}")
    elif difference.differs and not difference.gaps:
        code = exits.NO
    risks = csv_risk_messages(run.output, difference.risks)
    return Result(view, difference.notes, difference.gaps, code, warnings=risks, errors=errors)
