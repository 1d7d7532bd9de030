"""An answer of each kind from the library, and the ways to look at it."""

import inspect

import lxauth

EXEC = "instance app can_exec project=web"


def answers():
    """Return the answers from which the paths in `library.yaml` start. This needs the `site` of `conftest.py`."""
    demo = lxauth.open_demo()
    day_before = lxauth.open_demo(earlier=True)
    with lxauth.connect() as lxd:
        connection = lxauth.find_connection()
        lxauth.sync_store(lxd, connection)
        return {
            "connect": lxd,
            "meter": lxauth.Meter(),
            "check": lxd.check(f"tls/ci {EXEC}"),
            "check_many": lxd.check_many(["tls/nobody server admin"]),
            "entities": lxd.entities("instance"),
            "why": lxd.why("tls/starter instance app start"),
            "who": lxd.who(EXEC),
            "reach": lxd.reach("tls/ci"),
            "tree": lxd.tree("tls/ci"),
            "paths": demo.paths("server"),
            "used_by": lxd.used_by("network br0", "tls/root-laptop"),
            "audit": lxd.audit(),
            "review": lxd.review(),
            "diff": lxd.diff(lxauth.open_snapshot("earlier.json")),
            "export": lxd.export(),
            "denials": demo.denials(),
            "unused": demo.activity.unused(),
            "authors": demo.activity.authors(demo.diff(day_before), day_before),
            "store_status": lxauth.store_status(lxd, connection),
            "grant": lxd.admin.grant("starters", "instance app start"),
            "plan": lxd.admin.plan("more.yaml"),
        }


def values_at(answers, path):
    """Return the records at a path: `why.fixes` is every fix of the answer under `why`."""
    first, *names = path.split(".")
    values = _records_in(answers[first])
    for name in names:
        values = _records_in([getattr(value, name) for value in values if hasattr(value, name)])
    return values


def _records_in(value):
    if isinstance(value, list | tuple | set | frozenset) and not hasattr(value, "_fields"):
        return [record for item in value for record in _records_in(item)]
    return [] if value is None else [value]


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
