"""The ground truth in `tests/recorded/`: what real LXD servers said, and what each entitlement gives."""

import gzip
import json
from datetime import datetime, timezone
from functools import cache
from pathlib import Path
from urllib.parse import parse_qsl, unquote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import lxauth

TABLES_FOLDER = Path(__file__).parents[1] / "recorded" / "implications"
WORLDS_FOLDER = TABLES_FOLDER.with_name("worlds")
WORLDS = sorted(path.name for path in WORLDS_FOLDER.iterdir() if path.is_dir())
TABLES = sorted(path.stem for path in TABLES_FOLDER.glob("*.tsv"))
_STARTED = datetime.now(timezone.utc).replace(microsecond=0)


@cache
def _text(world, name):
    return gzip.decompress((WORLDS_FOLDER / world / f"{name}.gz").read_bytes()).decode()


def decisions(world):
    """Each verdict with its question. The file's other columns say how LXD gave the verdict."""
    rows = (line.split("\t")[:2] for line in _text(world, "decisions.tsv").splitlines())
    return [(verdict, with_token(question)) for verdict, question in rows]


def with_token(question):
    """Every bearer that LXD was asked as had a token that worked."""
    return f"{question} token=valid" if question.startswith("bearer/") else question


def used_by_lists(world):
    """By caller and then by entity, the `used_by` list that LXD gave. An entity hidden from a caller has none."""
    lists = json.loads(_text(world, "used-by.json"))
    if release_of(json.loads(_text(world, "snapshot.json"))) == (6, 5):
        return {"root": lists["root"]}  # 6.5 filters an entry as its namesake in the carrier's project.
    return lists


def claims(world):
    """The `idp_groups=` word of each OIDC caller."""
    questions = (question.split() for _, question in decisions(world) if "idp_groups=" in question)
    return {words[0]: words[-1] for words in questions}


@cache
def implications(table):
    """For each `type.entitlement` that can be granted, all that it gives besides itself."""
    rows = (line.split("\t") for line in (TABLES_FOLDER / f"{table}.tsv").read_text().splitlines())
    return {granted: frozenset(given.split()) for granted, given in rows}


def release_of(snapshot):
    return tuple(map(int, snapshot["server"]["version"].partition("-")[0].split(".")))


def snapshot_of(world):
    """The snapshot as JSON, as if taken now: each credential has as long to run as it had when LXD was asked."""
    snapshot = json.loads(_text(world, "snapshot.json"))
    age = _STARTED - datetime.fromisoformat(snapshot["read_at"])
    snapshot["read_at"] = _STARTED.isoformat()
    for identity in snapshot["identities"]:
        if identity["token_expiry"]:
            identity["token_expiry"] = (datetime.fromisoformat(identity["token_expiry"]) + age).isoformat()
        if identity["certificate"]:
            old = x509.load_pem_x509_certificate(identity["certificate"].encode())
            identity["certificate"] = certificate_between(old.not_valid_before_utc + age, old.not_valid_after_utc + age)
    return snapshot


def certificate_between(start, end):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), start, end)
    return builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()


def opened(snapshot, folder):
    """An inspector of a snapshot that is given as JSON."""
    path = folder / f"snapshot-{len(list(folder.iterdir()))}.json"
    path.write_text(json.dumps(snapshot))
    return lxauth.open_snapshot(path)


def wrong_verdicts(inspector, rows):
    """The rows of `decisions` on which lxauth differs, each with what it said."""
    outcomes = inspector.check_many([question for _, question in rows], notes=False)
    said = [str(getattr(outcome, "verdict", outcome)) for outcome in outcomes]
    return [(question, got) for (verdict, question), got in zip(rows, said, strict=True) if got != verdict]


def assert_used_by_lists(inspector, world):
    lists, claim_of = used_by_lists(world), claims(world)
    assert any(lists["root"].values())
    for caller, seen in lists.items():
        for carrier in lists["root"]:
            subject = None if caller == "root" else caller
            (usage,) = inspector.used_by(f"{carrier} {claim_of.get(caller, '')}", subject).usages
            shown = _places(use.entity.url for use in usage.used_by if use.visible) if usage.visible else None
            assert shown == (_places(seen[carrier]) if carrier in seen else None), (caller, carrier)


def _places(urls):
    """LXD spells one entity in several ways: it may leave out `project=default`, or add `target=none`."""
    places = []
    for url in urls:
        path, _, query = url.partition("?")
        keys = {"project": "default", "target": "none"} | dict(parse_qsl(query))
        places.append((unquote(path), keys["project"], keys["target"]))
    return sorted(places)
