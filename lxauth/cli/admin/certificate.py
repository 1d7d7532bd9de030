"""The `certificate` commands, which list, show and migrate trust-store certificates."""

from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.admin.shared import Columns, OnlyRemote, directory_of, list_result, show_result, subcommands
from lxauth.cli.options import Writing
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.cli.writing import carry_out
from lxauth.errors import UsageError
from lxauth.render.auth_lists import CERTIFICATE_COLUMNS
from lxauth.render.lxc_style import SHOW_FORMATS, chosen_columns
from lxauth.state.changes import CreateIdentity
from lxauth.text.notes import NoteKind
from lxauth.text.spelling import printable, quoted_list

app = typer.Typer()
certificates = subcommands(app, "See and migrate trust-store certificates.", "certificate")
_MOST_COMPLETED = 20
CertificateName = Annotated[str, typer.Argument(metavar="[REMOTE:]NAME_OR_FINGERPRINT"), AFTER_REMOTE]


@command(certificates, "list", "ls")
def list_certificates(run: Run, server: OnlyRemote = "", columns: Columns = "ntfpx") -> Result:
    """List the trust store.

    Columns: n name, t type, f fingerprint, p projects, x expiry date. Example: lxauth certificate list
    """
    chosen = chosen_columns(CERTIFICATE_COLUMNS, columns)
    return list_result(run, directory_of(run, server).certificates(), chosen, "certificate")


@command(certificates, "show", formats=SHOW_FORMATS, completes=["certificate"])
def show(run: Run, certificate: CertificateName) -> Result:
    """Show a trust-store certificate.

    Example: lxauth certificate show old-web
    """
    return show_result(run, run.inspector.directory.certificate(certificate))


@command(certificates, "migrate", options=[Writing], completes=["certificate"] * _MOST_COMPLETED)
def migrate(
    run: Run,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[REMOTE:]NAME_OR_FINGERPRINT...", show_default=False), AFTER_REMOTE
    ] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every client certificate that can be migrated.")] = False,
    group: Annotated[
        str | None, typer.Option("--group", "-g", metavar="NAME", help="The group's name, if not the certificate's.")
    ] = None,
    into: Annotated[
        str | None, typer.Option("--into", metavar="GROUP", help="Join this group, and copy none of the old rights.")
    ] = None,
    restore: Annotated[
        bool, typer.Option("--restore", help="Put back a certificate that an unfinished migration may have deleted.")
    ] = False,
) -> Result:
    """Turn client certificates into fine-grained identities with matching groups.

    Shows the difference in access first, and puts a certificate back if a step fails. The client keeps its key. It
    begins by finishing or undoing any migration that was cut short; with no names it does only that.

    \b
    Examples:
      lxauth certificate migrate old-web --dry-run
      lxauth certificate migrate --all --into deploy
    """
    if names and everyone:
        raise UsageError("both names and `--all` are given", "keep one")
    admin = run.inspector.admin
    if run.options(Writing).dry_run:
        unfinished = admin.unfinished_migrations()
        recoveries = []
    else:
        unfinished = []
        recoveries = admin.recover_migrations(restore)
    for name in unfinished:
        run.terminal.warn(f"the migration of {name} was left unfinished; a real run first finishes or undoes it")
    for recovery in recoveries:
        run.terminal.warn(f"on {run.inspector.source}: {recovery}")
    if not names and not everyone:
        if not recoveries and not unfinished:
            raise UsageError("no certificate is named", "name some, or give `--all`")
        is_in_doubt = any(recovery.outcome == "unknown" for recovery in recoveries)
        return Result(code=exits.ERROR if is_in_doubt else exits.OK)

    preview = admin.migrate_certificates(names or None, group, into)
    if run.common.quiet:
        for note in preview.notes:
            if note.kind is NoteKind.UNMET:
                run.terminal.warn(note)
    if names and len(names) == 1:
        migrated = names
    else:
        migrated = [change.name for change in preview.changes if isinstance(change, CreateIdentity)]
    written = carry_out(run, preview, ask=f"Migrate {quoted_list(migrated, most=5)}?")
    if not written or run.common.quiet:
        return Result()
    return Result("".join(f"Certificate {printable(name)} migrated\n" for name in migrated))
