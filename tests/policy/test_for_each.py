"""`for_each`, and the form of the keys that came with it."""

import json

import jsonschema
import pytest
import yaml

from lxauth.policy import templates
from lxauth.policy.file import SCHEMA, parse_policy

WHOLE = """\
server: 92ef35638f73
unmanaged: [tf-*]
groups:
  t-$each:
    for_each: [acme, bolt]
    description: Tenant $each
    permissions: [project $each instance_manager]
    members: [{subject: tls/$each-ci, until: 2099-01-01}]
    idp_groups: $each
boundaries:
  - {target: server, only: []}
  - {target: project $each, for_each: [acme, bolt], only: [group/t-$each]}
accepted:
  - {rule: unrestricted-project, subject: tls/ci, project: web, reason: Builds need it, until: 2027-03-31}
"""


def texts(items):
    return [item.text for item in items]


def test_each_value_takes_the_place_of_each():
    policy = parse_policy(WHOLE, "p")
    bolt = policy.groups["t-bolt"]
    assert (policy.problems, list(policy.groups)) == ((), ["t-acme", "t-bolt"])
    assert [(item.text, item.place.line) for item in (bolt.description, *bolt.permissions, *bolt.idp_groups)] == [
        ("Tenant bolt", 6),
        ("project bolt instance_manager", 7),
        ("bolt", 9),
    ]
    assert [(member.text, member.end.year) for member in bolt.members] == [("tls/bolt-ci", 2099)]
    assert [(target.text, texts(only)) for target, only in policy.boundaries] == [
        ("server", []),
        ("project acme", ["group/t-acme"]),
        ("project bolt", ["group/t-bolt"]),
    ]
    (accepted,) = policy.accepted
    assert accepted[1:6] == ("unrestricted-project", "tls/ci", "web", "Builds need it", "2027-03-31")
    assert (str(accepted.place), accepted.end.isoformat()) == ("p:14", "2027-04-01T00:00:00+00:00")
    jsonschema.validate(yaml.load(WHOLE, yaml.BaseLoader), json.loads(SCHEMA.read_text()))


def test_outside_a_for_each_it_is_plain_text():
    policy = parse_policy("groups:\n  a-$each: {for_each: x}\n  b-$each: {idp_groups: $each}", "p")
    assert (list(policy.groups), texts(policy.groups["b-$each"].idp_groups)) == (["a-x", "b-$each"], ["$each"])


@pytest.mark.parametrize("value", ["dbas can_edit #", "it's", "a\nb", "$each"])
def test_a_value_stays_one_word_of_a_permission(plan, value):
    group = {"for_each": [value], "permissions": ["group $each can_view"]}
    changes = plan(json.dumps({"groups": {"$each": group}})).json["changes"]
    assert [(one["entity"]["name"], one["entitlement"]) for one in changes[1:]] == [(value, "can_view")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("groups: {a: {for_each: [x, y]}}", "its name needs `$each`"),
        ("groups: {a-x: {}, a-$each: {for_each: [x, y]}}", "`a-x` is also defined at p:1"),
        ("groups: {a-$each: {for_each: 'x, y'}}", "write a list"),
        ("unmanaged: [tf-*]\ngroups: {tf-a: {}}", "`unmanaged` at p:1"),
        ("unmanaged: [tf-*]\nidp_groups: [tf-a]", "`unmanaged` at p:1"),
    ],
)
def test_a_contradiction_is_a_problem(text, cause):
    (problem,) = parse_policy(text, "p").problems
    assert cause in problem.message


@pytest.mark.parametrize(
    "text",
    [
        "groups: {a-$each: {for_each: []}}",
        "groups: {a-$each: {for_each: }}",
        "groups: {a-$each: {for_each: [{a: b}]}}",
        "unmanaged:",
        "boundaries:",
        "boundaries: [server]",
        "boundaries: [{target: server}]",
        "boundaries: [{target: server, only: }]",
        "boundaries: [{target: [server], only: []}]",
        "boundaries: [{target: server, only: [], except: a}]",
        "accepted: [administrator]",
        "accepted: [{rule: a, until: '2030-01-01'}]",
        "accepted: [{rule: a, reason: ' ', until: '2030-01-01'}]",
        "accepted: [{rule: a, reason: b}]",
        "accepted: [{reason: b, until: '2030-01-01'}]",
        "accepted: [{rule: a, subject: , reason: b, until: '2030-01-01'}]",
        "accepted: [{rule: a, project: [x, y], reason: b, until: '2030-01-01'}]",
        "server: production",
    ],
)
def test_the_reader_and_the_schema_refuse_the_same(text):
    policy = parse_policy(text, "p")
    assert (len(policy.problems), policy.boundaries, policy.accepted) == (1, (), ())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(text), json.loads(SCHEMA.read_text()))


MANY = [f"n{number}" for number in range(2000)]


@pytest.mark.parametrize(
    ("document", "limit"),
    [
        ({"groups": {"$each": {"for_each": MANY, "members": MANY}}}, "2,000,000 values"),
        ({"boundaries": [{"target": "server", "for_each": MANY, "only": MANY[:600]}] * 2}, "2,000,000 values"),
        ({"groups": {"$each": {"for_each": MANY, "description": "x" * 20_000}}}, "32 MiB"),
        ({"groups": {"$each": {"for_each": ["x" * 20_000], "description": "$each" * 2000}}}, "32 MiB"),
    ],
)
def test_what_would_be_too_large_is_never_written_out(monkeypatch, document, limit):
    monkeypatch.delattr(templates, "_in_text")
    (problem,) = parse_policy(json.dumps(document), "p").problems
    assert problem.message.endswith(f"over the limit of {limit}")
