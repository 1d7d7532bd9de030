"""A line of a batch gets the answer that it would get alone, whatever came before it."""

import random

import pytest

from tests.support.worlds import generated

SUBJECTS = [
    "tls/t0",
    "tls/old",
    "oidc/o0@example.com",
    "o1",
    "me",
    "nobody",
    "lxc",
    "sudo",
    "GET",
    "instance",
    "--",
    "g1",
]
TYPES = ["instance", "instances", "network", "server", "project", "image", "snapshot", "lxc", "volume"]
NAMES = ["app", "db", "br0", "web", "base", "app/monday", "data", "can_view", "lxc", "gone", "start", "/1.0", "id=1"]
RESTS = [
    "can_view",
    "can_edit",
    "can_view project=web",
    "start project=web",
    "can_view idp_groups=idp0",
    "id=1",
    "-- a",
]


@pytest.mark.parametrize("seed", range(4))
def test_each_line_is_answered_as_if_alone(seed):
    rng, inspector = random.Random(seed), generated(seed).inspector
    lines = [" ".join(map(rng.choice, (SUBJECTS + SUBJECTS[:3] * 4, TYPES, NAMES, RESTS))) for _ in range(1500)]
    together = inspector.check_many(lines, notes=False)
    alone = [inspector.check_many([line], notes=False)[0] for line in lines]
    assert list(map(str, together)) == list(map(str, alone))
    assert {getattr(one, "verdict", "error") for one in together} >= {"allowed", "denied", "error"}
