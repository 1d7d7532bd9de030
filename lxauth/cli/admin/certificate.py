from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.admin.parts import Columns, OnlyRemote, admin, directory, listed, subcommands
from lxauth.cli.options import Writing
from lxauth.cli.run import Run, command
from lxauth.cli.writing import carry_out
from lxauth.render.auth_lists import CERTIFICATES
from lxauth.render.lxc_style import SHOW_FORMATS, chosen_columns, show_list, show_record

app = typer.Typer()
certificates = subcommands(app, "See and migrate trust-store certificates.", "certificate")
CertificateName = Annotated[str, typer.Argument(metavar="[REMOTE:]NAME_OR_FINGERPRINT")]


@command(certificates, "list", "ls")
def list_certificates(run: Run, where: OnlyRemote = "", columns: Columns = "ntfpx") -> int:
    """List the trust store.

    Columns: n name, t type, f fingerprint, p projects, x expiry date. Example: lxauth certificate list
    """
    chosen = chosen_columns(CERTIFICATES, columns)
    show_list(run.output, directory(run, where).certificates(), chosen)
    return listed(run, ["certificate"])


@command(certificates, "show", formats=SHOW_FORMATS)
def show(run: Run, certificate: CertificateName) -> int:
    """Show a trust-store certificate.

    Example: lxauth certificate show old-web
    """
    name = run.without_remote(certificate)
    show_record(run.output, directory(run).certificate(name))
    return exits.OK


@command(certificates, "migrate", options=[Writing])
def migrate(
    run: Run,
    certificate: CertificateName,
    group: Annotated[
        str | None, typer.Option("--group", "-g", metavar="NAME", help="The group's name, if not the certificate's.")
    ] = None,
) -> int:
    """Turn a client certificate into a fine-grained identity with a matching group.

    Shows the difference in access first, and puts the certificate back if a step fails. The client keeps its key.

    Example: lxauth certificate migrate old-web --dry-run
    """
    name, writes = run.without_remote(certificate), admin(run)
    preview = writes.migrate_certificate(name, group)
    if carry_out(run, preview, f"Migrate {name}?", send=writes.commit) and not run.common.quiet:
        run.terminal.print([f"Certificate {name} migrated"])
    return exits.OK
