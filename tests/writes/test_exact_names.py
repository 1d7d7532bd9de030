"""A write or a policy reaches only the identity whose exact name was typed. A question says whom a name meant."""

import random
import shlex
import unicodedata

import pytest

from lxauth.errors import LxauthError
from lxauth.policy.file import parse_policy
from lxauth.state import principals
from lxauth.state.entity import Entity
from tests.support.worlds import World

ANA, ELI = "ana@example.com", "eli@example.com"


def rename(world, identifier, name):
    identity = world.state.identified_by(identifier)
    return world.set(identities={**world.state.identities, identity.entity.ref: identity._replace(name=name)})


@pytest.fixture
def impostor():
    """The demo, where Eli has chosen the display name `ana`."""
    return rename(World(), ELI, "ana")


WRITES = [
    "identity group add {} platform",
    "identity group remove {} students",
    "identity delete {}",
    "grant {} server admin",
    "revoke {} server admin",
    "grant empty identity {} can_edit",
    "group permission add empty identity {} can_edit",
    "grant empty --force -- lxc auth identity delete {}",
]


@pytest.mark.parametrize("words", WRITES)
@pytest.mark.parametrize("name", ["oidc/ana", "oidc/Ana@example.com"])
def test_case_68_a_write_takes_only_the_whole_email(faked, impostor, words, name):
    error = faked(impostor).refuses(2, words.format(name))
    assert "not the exact name" in error and f"`oidc/{ANA}`" in error


def test_case_68_the_whole_email_reaches_its_owner(faked, impostor):
    server = faked(rename(impostor, ELI, ANA))
    server.ok(f"identity group add oidc/{ANA} auditors")
    assert "auditors" in server.groups_of(f"oidc/{ANA}") - server.groups_of(f"oidc/{ELI}")


@pytest.mark.parametrize("member", ["ana", "oidc/ana", "ben", "ANA@example.com", "{subject: ana, until: 2020-01-01}"])
@pytest.mark.parametrize("option", ["", "--skip-missing"])
def test_case_68_a_policy_takes_only_the_whole_email(faked, impostor, member, option):
    error = faked(impostor).refuses(2, f"apply - --yes {option}", f"groups: {{platform: {{members: [{member}]}}}}")
    assert "not the exact name" in error and "@example.com`" in error


def test_a_namesake_who_is_gone_holds_up_no_other_ending_membership(faked):
    server = faked()
    ended = ", ".join(f"{{subject: {subject}, until: 2020-01-01}}" for subject in ("oidc/Eli@example.com", "tls/ci"))
    result = server.ok("apply - --yes", f"groups: {{deploy: {{members: [{ended}]}}, students: {{members: [{ended}]}}}}")
    assert ("deploy" in server.groups_of("tls/ci"), "students" in server.groups_of(f"oidc/{ELI}")) == (False, True)
    assert "no identity `oidc/Eli@example.com` to take out of group students" in result.err


def test_edited_yaml_takes_only_the_whole_email(faked, impostor):
    assert "not the exact name" in faked(impostor).refuses(2, "group edit empty", "identities: {oidc: [ana]}")


def test_a_write_takes_no_short_fingerprint(faked):
    world = World()
    fingerprint = world.inspector.directory.identity("tls/ci")["id"]
    server = faked(world)
    assert "`tls/ci`" in server.refuses(2, f"identity group add tls/{fingerprint[:11]} auditors")
    server.ok(f"identity group add tls/{fingerprint[:12]} auditors")
    assert "auditors" in server.groups_of("tls/ci")


@pytest.mark.parametrize("words", ["check ana server admin", "why oidc/ana server admin", "list ANA", "tree ana"])
def test_case_68_a_short_name_that_fits_two_is_ambiguous(faked, impostor, words):
    error = faked(impostor).refuses(2, words)
    assert f"could be `oidc/{ANA}` or `oidc/{ELI}`" in error


def test_a_name_that_also_starts_a_fingerprint_is_ambiguous(faked):
    world = World()
    start = world.inspector.directory.identity("tls/ci")["id"][:4]
    server = faked(world.group(start))
    assert f"`group/{start}` or `tls/ci`" in server.refuses(2, f"check {start} server admin")


@pytest.mark.parametrize(
    "words",
    [
        "check ben server admin",
        "why ben server admin",
        "list ben",
        "tree ben",
        "used-by network br0 --as ben",
        "check me identity ben can_view",
        "denials ben",
        "unused ben",
    ],
)
def test_a_note_says_whom_a_short_name_meant(cli, words):
    assert "`ben` is taken to mean oidc/ben@example.com" in cli(f"{words} --demo").err
    assert "is taken to mean" not in cli(f"{words} --demo".replace("ben", "oidc/ben@example.com")).err


def test_a_batch_says_it_once(cli):
    lines = "".join(f"ben instance {name} can_view project=web\n" for name in ("app", "db", "app"))
    assert cli("check --batch - --demo", lines).err == "note: `ben` is taken to mean oidc/ben@example.com\n"


def disguised(rng, name):
    """Return the name, or something that a person could take for it."""
    forms = [
        name,
        name.partition("@")[0],
        name.upper(),
        name.capitalize(),
        name.replace("a", "\u0430"),
        name.replace("s", "\u017f"),
        unicodedata.normalize("NFD", name),
        f"{name}\u200b",
    ]
    return rng.choice(forms)


def crowd(rng):
    """Return a world whose people and certificates go by one another's names, and all those names."""
    world = World(empty=True).group("target")
    names = ["ana@example.com", "ana@example.org", "jos\u00e9@example.com", "sam@example.com"]
    emails = {email for _ in range(8) if "@" in (email := disguised(rng, rng.choice(names)))}
    for email in sorted(emails):
        world.identity(email, kind=principals.OIDC)
    for index in range(3):
        world.identity(f"robot{index}")
    identifiers = [identity.identifier for identity in world.state.identities.values()]
    names += [identifier[:length] for identifier in identifiers[-3:] for length in (4, 64)]
    for identifier in identifiers:
        rename(world, identifier, disguised(rng, rng.choice(names)))
    return world, names


def plan_with_member(admin, word):
    return admin.plan(parse_policy(f"groups: {{target: {{members: [{word!a}]}}}}".replace("'", '"'), "policy")).preview


ATTEMPTS = [
    lambda admin, word: admin.set_membership(word, "target"),
    lambda admin, word: admin.delete_identity(word),
    lambda admin, word: admin.grant(word, "server viewer"),
    lambda admin, word: admin.grant("target", f"identity {shlex.quote(word)} can_edit"),
    plan_with_member,
]


@pytest.mark.parametrize("seed", range(12))
def test_no_write_reaches_anybody_but_the_one_whose_exact_name_was_typed(seed):
    rng = random.Random(seed)
    world, names = crowd(rng)
    admin, identities = world.inspector.admin, world.state.identities
    reached_count = refused_count = 0
    for _ in range(120):
        name = disguised(rng, rng.choice(names))
        word = rng.choice(["", "oidc/", "tls/"]) + name
        try:
            changes = rng.choice(ATTEMPTS)(admin, word).changes
        except LxauthError:
            refused_count += 1
            continue
        named = {value.ref for change in changes for value in change.as_dict().values() if isinstance(value, Entity)}
        for identity in (identities[ref] for ref in named & identities.keys()):
            reached_count += 1
            is_certificate = identity.kind.method == "tls"
            exact = (identity.name, identity.identifier) if is_certificate else (identity.identifier,)
            assert name in exact or (is_certificate and name.lower() == identity.identifier), (word, identity)
    assert reached_count and refused_count
