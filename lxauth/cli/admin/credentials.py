"""The `identity create` and `identity token` commands, which hand out credentials."""

import json
from typing import Annotated

import typer

from lxauth.cli.admin.editing import optional_input
from lxauth.cli.admin.shared import IdentityName, subcommands
from lxauth.cli.options import Writing
from lxauth.cli.run import Result, Run, command
from lxauth.cli.writing import carry_out, write
from lxauth.state.certificates import parse_certificate
from lxauth.state.changes import CreateIdentity
from lxauth.state.principals import PENDING_TLS, TLS
from lxauth.text.files import MIB, file_label, read_text
from lxauth.text.spelling import printable

app = typer.Typer()
tokens = subcommands(app, "Issue and revoke the tokens of bearer identities.", "token")
Groups = Annotated[
    list[str] | None, typer.Option("--group", "-g", metavar="GROUP[,...]", help="A group to join. May be repeated.")
]


@command(app, "create", options=[Writing], completes=["new", "file"])
def create(
    run: Run,
    identity: IdentityName,
    path: Annotated[str, typer.Argument(metavar="CERTIFICATE_FILE", show_default=False)] = "",
    group: Groups = None,
) -> Result:
    """Create an identity of type tls, bearer, devlxd or cluster-link.

    A TLS identity with no certificate gets a join token for `lxc remote add`. YAML on standard input may give
    `groups` and `certificate`.

    \b
    Examples:
      lxauth identity create tls/laptop client.crt --group web-devs
      TOKEN=$(lxauth identity create tls/runner -g deploy -q)
    """
    pem, groups = _certificate_and_groups(run, path)
    groups += [part for value in group or () for part in value.split(",") if part]
    preview = run.inspector.admin.create_identity(identity, groups, pem)
    written = carry_out(run, preview)
    if not preview.changes and not pem and identity.startswith(("tls/", "cluster-link/")):
        return Result(warnings=[f"{identity} exists, and a join token is shown only once; delete it to get a new one"])
    if not written:
        return Result()
    change = preview.changes[0]
    if not isinstance(change, CreateIdentity):
        return Result()
    identifier, token = run.inspector.admin.token_in(written) or ("", "")
    return _token_result(run, _creation_message(change, identifier), token)


def _certificate_and_groups(run: Run, path: str) -> tuple[str | None, list[str]]:
    """Return a new identity's certificate and groups, from the certificate file and the YAML on standard input."""
    from lxauth.writes.proposals.documents import NEW_IDENTITY, read_document

    pem = None
    if path:
        pem = parse_certificate(read_text(path, "the certificate", MIB), f"`{file_label(path)}`").pem
    document = {}
    if path != "-":
        document = read_document(optional_input(run), "standard input", NEW_IDENTITY, True)
    if not pem and document.get("certificate"):
        pem = parse_certificate(document["certificate"], "`certificate` on standard input").pem
    return pem, document.get("groups", [])


def _creation_message(change: CreateIdentity, identifier: str) -> str:
    """Return the line that `lxc` prints when it has created such an identity."""
    name = _quoted(change.name)
    if change.kind.pending:
        what = "TLS identity" if change.kind == PENDING_TLS else "Cluster link"
        return f"{what} {name} ({identifier}) pending identity token:"
    if change.kind == TLS:
        return f'TLS identity {name} created with fingerprint "{change.fingerprint}"'
    return f"{change.kind.text} identity {name} created"


@command(tokens, "issue", options=[Writing], completes=["bearer"])
def issue(
    run: Run,
    identity: IdentityName,
    expiry: Annotated[str, typer.Option(metavar="DURATION", help="Such as `1d 12H`; units are S M H d w m y.")] = "",
) -> Result:
    """Issue a token for a bearer identity. Any earlier one stops working.

    Example: lxauth identity token issue bearer/backup-bot --expiry 30d
    """
    admin = run.inspector.admin
    written = carry_out(run, admin.issue_token(identity, expiry))
    issued = admin.token_in(written)
    if not issued:
        return Result()
    _, token = issued
    return _token_result(run, f"Issued token for identity {_quoted(identity.split('/', 1)[-1])}", token)


@command(tokens, "revoke", options=[Writing], completes=["bearer"])
def revoke(run: Run, identity: IdentityName) -> Result:
    """Revoke the token of a bearer identity.

    Example: lxauth identity token revoke bearer/backup-bot
    """
    success = f"Revoked token for identity {_quoted(identity.split('/', 1)[-1])}"
    return write(run, run.inspector.admin.revoke_token(identity), success)


def _token_result(run: Run, success: str, token: str) -> Result:
    """Return a result that prints the message and then the token, or with `-q` the token alone."""
    lines = [token] if run.common.quiet else [success, token]
    return Result("".join(f"{printable(line)}\n" for line in lines if line))


def _quoted(name: str) -> str:
    """Return the name in double quotes, as `lxc` prints it."""
    return json.dumps(name, ensure_ascii=False)
