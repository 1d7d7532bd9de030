"""A call of each public function and method, and the ways to look at what it gives."""

import dataclasses
import inspect
import json
from pathlib import Path

import lxauth

EXEC = "instance app can_exec project=web"
SESSION = "01a2aa5a-cc58-7000-8000-000000000004"


def answers():
    """Needs the `site` of `conftest.py`. `library.yaml` reaches each record from one of these."""
    with lxauth.connect() as lxd:
        connection = lxauth.find_connection()
        return {
            **_questions(lxd),
            "find_connection": connection,
            "sync_store": lxauth.sync_store(lxd, connection),
            "store_status": lxauth.store_status(lxd, connection),
            **_writes(lxauth.Admin(lxd.session)),
        }


def _questions(lxd):
    return {
        "connect": lxd,
        "check": lxd.check(f"tls/ci {EXEC}"),
        "check_many": lxd.check_many(["tls/nobody server admin"]),
        "entities": lxd.entities("instance"),
        "why": [
            lxd.why(f"oidc/ben@example.com {EXEC}"),
            lxd.why(f"tls/starter {EXEC}"),
            lxd.why("tls/starter instance app start"),
            lxd.why("tls/starter instance db can_update_state"),
            lxd.why("tls/old-web instance app can_exec"),
        ],
        "who": lxd.who(EXEC),
        "reach": lxd.reach("tls/ci"),
        "tree": lxd.tree("tls/ci"),
        "used_by": lxd.used_by("network br0", "tls/root-laptop"),
        "entitlements": lxd.entitlements("instance"),
        "audit": lxd.audit(),
        "diff": lxd.diff(lxauth.open_snapshot("earlier.json")),
        "save_snapshot": lxd.save_snapshot("saved.json"),
    }


def _writes(admin):
    pem = Path("new.crt").read_text()
    return {
        "Admin": admin,
        "grant": admin.grant("starters", "instance app start"),
        "revoke": admin.revoke("starters", "instance app can_update_state"),
        "create_group": admin.create_group("new"),
        "rename_group": admin.rename_group("empty", "new"),
        "delete_group": admin.delete_group("platform"),
        "create_idp_group": admin.create_idp_group("new"),
        "rename_idp_group": admin.rename_idp_group("it", "new"),
        "delete_idp_group": admin.delete_idp_group("it"),
        "set_mapping": [admin.set_mapping("it", "empty"), admin.set_mapping("it", "platform", mapped=False)],
        "create_identity": admin.create_identity("tls/new", ["empty"], pem),
        "delete_identity": admin.delete_identity("tls/ci"),
        "set_membership": [admin.set_membership("tls/ci", "empty"), admin.set_membership("tls/ci", "deploy", False)],
        "issue_token": admin.issue_token("bearer/backup-bot"),
        "revoke_token": admin.revoke_token("bearer/backup-bot"),
        "end_session": admin.end_session(SESSION),
        "migrate_certificate": admin.migrate_certificate("old-web"),
        "edit": [
            admin.edit("group", "starters", Path("group.yaml").read_text()),
            admin.edit("identity", "tls/ci", json.dumps({"groups": ["deploy"], "tls_certificate": pem})),
        ],
        "objections": admin.revoke("platform", "server admin"),
        "commit": admin.commit(admin.create_group("new")),
    }


def values_at(answers, path):
    """`why.fixes.changes` is every change of every fix of every answer under `why`."""
    first, *names = path.split(".")
    values = _records_in(answers[first])
    for name in names:
        values = _records_in([getattr(value, name) for value in values if hasattr(value, name)])
    return values


def _records_in(value):
    if isinstance(value, list | tuple | set | frozenset) and not hasattr(value, "_fields"):
        return [record for item in value for record in _records_in(item)]
    return [] if value is None else [value]


def fields_of(record):
    if dataclasses.is_dataclass(record):
        return [field.name for field in dataclasses.fields(record)]
    return list(getattr(record, "_fields", ()))


def parameters_of(function):
    """As Python writes them, but `NAME=...` for a default that is no plain constant, and `*NAME` if keyword-only."""
    prefixes = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "*:", "VAR_KEYWORD": "**", "POSITIONAL_ONLY": "/"}
    words = []
    for parameter in inspect.signature(function).parameters.values():
        word = prefixes.get(parameter.kind.name, "") + parameter.name
        if parameter.default is not parameter.empty:
            is_plain = isinstance(parameter.default, str | int | tuple | None)
            word += f"={parameter.default!r}" if is_plain else "=..."
        if parameter.name != "self":
            words.append(word)
    return words
