"""What a release stored opens in every later one. Never edit a file in `formats/`; add one for a new version."""

import json
from pathlib import Path

from lxauth.session.sources import model_for
from lxauth.state import snapshot
from lxauth.store.contents import Contents

FORMATS = Path(__file__).with_name("formats")


def test_version_1(cli):
    source = ["--snapshot", FORMATS / "snapshot-1.json"]
    plan = cli(["plan", FORMATS / "policy-1.yaml", "--prune", *source, "-f", "json"])
    assert (plan.code, plan.json["changes"]) == (0, [])
    assert len(cli(["used-by", "network", "br0", "-f", "json", *source]).json) == 8


def test_the_volume_backups_that_an_earlier_snapshot_lacks_do_not_stop_a_store():
    document = json.loads(snapshot.DEMO.read_text()) | {"gaps": {"storage_volume_backup": "LXD lists none"}}
    state = snapshot.loads(json.dumps(document), "earlier")
    assert Contents(state, model_for(state)).gap == ""
