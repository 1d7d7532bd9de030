"""Asks lxauth about each recorded trial, from the snapshot of the trial's world."""

import gzip
import json
import tempfile
from pathlib import Path
from typing import NamedTuple

import lxauth
from tests.trials.rows import ALIASES, RESTRICTED, Trial

_LXC_CONFIG = """
default-remote: lab
remotes:
  lab: {addr: "https://127.0.0.1:1", auth_type: tls, protocol: lxd, public: false}
  hub: {addr: "https://127.0.0.1:2", protocol: simplestreams, public: true}
"""


class Answer(NamedTuple):
    """`verdict` is `allowed`, `denied`, `unknown` or `error`."""

    trial: Trial
    verdict: str
    notes: tuple[str, ...]

    @property
    def is_wrong(self):
        return self.verdict not in (self.trial.outcome, "unknown")


def lxc_environment(scratch):
    """The variables with which lxauth finds the `lxc` configuration that the trials had."""
    (scratch / "config.yml").write_text(f"{_LXC_CONFIG}aliases: {json.dumps(ALIASES)}\n")
    return {"LXD_CONF": str(scratch), "LXD_GLOBAL_CONF": str(scratch / "none"), "LXD_DIR": str(scratch / "none")}


def answers(folder, trials):
    with tempfile.TemporaryDirectory() as scratch:
        world = _World(folder, Path(scratch))
        # A command that names the probe or its group must find the grants there. The rest share one snapshot.
        own = [trial for trial in trials if "probe" in trial.command]
        shared = [trial for trial in trials if "probe" not in trial.command]
        found = {}
        names = {held: f"probe-{i}" for i, held in enumerate(_grant_sets(shared))}
        with world.open(names) as inspector:
            found |= {trial: world.ask(inspector, names.get(trial.held), trial) for trial in shared}
        for trial in own:
            with world.open(dict.fromkeys(_grant_sets([trial]), "probe")) as inspector:
                found[trial] = world.ask(inspector, "probe", trial)
    return [found[trial] for trial in trials]


def _grant_sets(trials):
    return sorted({trial.held for trial in trials if trial.grants != RESTRICTED})


class _World:
    def __init__(self, folder, scratch):
        self._text = gzip.decompress((folder / "snapshot.json.gz").read_bytes()).decode()
        self._names = json.loads((folder / "names.json").read_text())
        self._path = scratch / "snapshot.json"
        (scratch / "plain.json").write_text(self._text)
        self._plain = lxauth.open_snapshot(scratch / "plain.json")
        self._grants = {}

    def open(self, names):
        """The world with each set of grants in a group, and an identity in it. Both take the set's name."""
        document = json.loads(self._text)
        group = next(one for one in document["groups"] if one["name"] == "probe")
        identity = next(one for one in document["identities"] if one["name"] == "probe")
        for id, (held, name) in enumerate(names.items(), start=100_000):
            grants = [self._grant(words) for words in held]
            if name == "probe":
                group["grants"] = grants
                continue
            document["groups"].append(group | {"id": str(id), "name": name, "grants": grants})
            twin = {"id": str(id), "name": name, "identifier": f"{id:064x}", "groups": [f"group:{id}"]}
            document["identities"].append(identity | twin)
        self._path.write_text(json.dumps(document))
        return lxauth.open_snapshot(self._path)

    def ask(self, inspector, probe, trial):
        subject = "tls/old" if trial.grants == RESTRICTED else f"tls/{probe}"
        try:
            decision = inspector.check([subject, "lxc", *map(self._filled, trial.words)])
        except lxauth.LxauthError as error:
            return Answer(trial, "error", (error.message,))
        return Answer(trial, decision.verdict.name.lower(), tuple(map(str, decision.notes)))

    def _grant(self, words):
        """A grant as a snapshot stores it."""
        if words not in self._grants:
            decision = self._plain.check(["tls/probe", *self._filled(words).split()])
            self._grants[words] = [decision.entitlement, f"{decision.entity.type}:{decision.entity.id}"]
        return self._grants[words]

    def _filled(self, text):
        for name, value in self._names.items():
            text = text.replace(name, value)
        return text
