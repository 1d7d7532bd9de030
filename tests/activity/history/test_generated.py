"""Random changes and uses are each in `history` once, with their author, and their undo restores the access."""

import random
from collections import Counter
from itertools import islice

import pytest

import lxauth
from lxauth.state.needs import EVERYTHING
from tests.fake.events import Tape
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.incidents import access_in, random_steps, undo_all
from tests.support.worlds import World

AUTHORS = ("oidc/gus@example.com", "tls/root-laptop", "oidc/cleo@example.com")
USERS = ("oidc/ana@example.com", "tls/ci")


@pytest.mark.parametrize("seed", range(6))
def test_each_change_and_use_is_there_once_and_undoing_all_restores_the_access(seed, cli, tmp_path):
    rng, file = random.Random(seed), tmp_path / "activity.db"
    with serving(FakeLxd(World(("6.9", "5.21.7")[seed % 2]).state), tmp_path) as env:

        def state_now():
            with lxauth.connect(environ=env) as inspector:
                return inspector.session.context(EVERYTHING).state

        steps = random_steps(rng, state_now)
        for step in islice(steps, 12):
            assert cli([*step.words, "--yes"], env=env).code == 0
        before = cli("export -f json", env=env).json
        made, used = [], Counter()
        with Tape(file, state_now(), 1_790_000_000) as tape:
            for step in islice(steps, 20):
                author, user = rng.choice(AUTHORS), rng.choice(USERS)
                assert cli([*step.words, "--yes"], env=env).code == 0
                old_name = {"old_name": step.words[2]} if step.verb == "renamed" else {}
                tape.edit(author, step.action, step.url, state_now(), **old_name)
                made.append((author, step.verb))
                tape.wait(rng.choice([5, 40_000]))
                used[user, int(tape.now // 86400)] += 1
                tape.work(user, "POST /1.0/instances/db/exec?project=web")

        answer = cli(["history", "--activity", file, "-f", "json"]).json
        assert [(change["by"], change["text"].split()[0]) for change in answer["changes"]] == made
        shells = [use for use in answer["uses"] if use["entitlement"] == "can_exec"]
        assert sorted((use["subject"], use["count"]) for use in shells) == sorted((u, n) for (u, _), n in used.items())
        undo_all(cli, answer["changes"], env)
        assert access_in(cli("export -f json", env=env).json) == access_in(before)
