from typing import Annotated

import typer

from lxauth.cli.admin.parts import Columns, OnlyRemote, directory, listed, shown, subcommands
from lxauth.cli.options import Writing
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.cli.writing import write
from lxauth.render.auth_lists import CERTIFICATE_COLUMNS
from lxauth.render.lxc_style import SHOW_FORMATS, chosen_columns

app = typer.Typer()
certificates = subcommands(app, "See and migrate trust-store certificates.", "certificate")
CertificateName = Annotated[str, typer.Argument(metavar="[REMOTE:]NAME_OR_FINGERPRINT"), AFTER_REMOTE]


@command(certificates, "list", "ls")
def list_certificates(run: Run, where: OnlyRemote = "", columns: Columns = "ntfpx") -> Result:
    """List the trust store.

    Columns: n name, t type, f fingerprint, p projects, x expiry date. Example: lxauth certificate list
    """
    chosen = chosen_columns(CERTIFICATE_COLUMNS, columns)
    return listed(run, directory(run, where).certificates(), chosen, "certificate")


@command(certificates, "show", formats=SHOW_FORMATS, completes=["certificate"])
def show(run: Run, certificate: CertificateName) -> Result:
    """Show a trust-store certificate.

    Example: lxauth certificate show old-web
    """
    return shown(run, run.inspector.directory.certificate(certificate))


@command(certificates, "migrate", options=[Writing], completes=["certificate"])
def migrate(
    run: Run,
    certificate: CertificateName,
    group: Annotated[
        str | None, typer.Option("--group", "-g", metavar="NAME", help="The group's name, if not the certificate's.")
    ] = None,
) -> Result:
    """Turn a client certificate into a fine-grained identity with a matching group.

    Shows the difference in access first, and puts the certificate back if a step fails. The client keeps its key.

    Example: lxauth certificate migrate old-web --dry-run
    """
    preview = run.inspector.admin.migrate_certificate(certificate, group)
    return write(run, preview, f"Certificate {certificate} migrated", ask=f"Migrate {certificate}?")
