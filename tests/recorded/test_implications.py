"""On each version, a grant gives exactly what that version's table says."""

import pytest

from tests.support.truth import TABLES, implications, opened, snapshot_of

VOLUME = "pool=slow type=custom"
# The ID and the words of one entity of each type in `6.9-team`. Each lies within the others, where its type can.
ENTITIES = {
    "server": ("0", ""),
    "project": ("1", "default"),
    "storage_pool": ("1", "fast"),
    "cluster_link": ("1", "link"),
    "image_registry": ("1", "mirror"),
    "certificate": ("901", "old"),
    "identity": ("900", "oidc/other@example.com"),
    "group": ("900", "other"),
    "identity_provider_group": ("900", "other"),
    "instance": ("1", "app"),
    "instance_snapshot": ("1", "app/monday"),
    "instance_backup": ("1", "app/weekly-default"),
    "image": ("1", "base"),
    "image_alias": ("1", "base"),
    "profile": ("1", "default"),
    "network": ("1", "br0"),
    "network_acl": ("1", "ingress"),
    "network_zone": ("1", "default.example.net"),
    "storage_volume": ("1", f"data {VOLUME}"),
    "storage_volume_snapshot": ("2", f"data/monday {VOLUME}"),
    "storage_volume_backup": ("1", f"data/weekly-default {VOLUME}"),
    "storage_bucket": ("1", "assets pool=slow"),
    "placement_group": ("1", "apart"),
    "replicator": ("1", "copier"),
}


def identity(id, type, name, groups=()):
    method = "oidc" if type == "OIDC client" else "tls"
    blank = {"projects": [], "certificate": "", "token_expiry": None, "idp_groups": [], "last_login": None}
    return {"id": id, "method": method, "type": type, "identifier": name, "name": name, "groups": list(groups), **blank}


def one_holder_for_each_line(version):
    """A snapshot in which `oidc/TYPE.ENTITLEMENT@example.com` holds just that."""
    snapshot = snapshot_of("6.9-team")
    if version == "preview":
        snapshot["server"]["extensions"].append("image_registries")
    else:
        snapshot["server"]["version"] = version
    snapshot["entities"]["image_registry"] = [["1", "0", "", "mirror"]]
    snapshot["entities"]["cluster_link"] = [["1", "0", "", "link"]]
    snapshot["entities"]["storage_bucket"] = [["1", "1", "", "slow", "assets"]]
    snapshot["entities"]["placement_group"] = [["1", "1", "", "apart"]]
    snapshot["entities"]["replicator"] = [["1", "1", "", "copier"]]
    snapshot["idp_groups"] = [{"id": "900", "name": "other", "groups": []}]
    snapshot["groups"] = [{"id": "900", "name": "other", "description": "", "grants": []}]
    snapshot["identities"] = [
        identity("900", "OIDC client", "other@example.com"),
        identity("901", "Client certificate (restricted)", "old"),
        identity("902", "OIDC client", "group.member@example.com", ["group:900"]),
    ]
    for id, granted in enumerate(sorted(implications(version).keys() - {"group.member"})):
        type, entitlement = granted.split(".")
        grant = [entitlement, f"{type}:{ENTITIES[type][0]}"]
        snapshot["groups"].append({"id": str(id), "name": granted, "description": "", "grants": [grant]})
        snapshot["identities"].append(identity(str(id), "OIDC client", f"{granted}@example.com", [f"group:{id}"]))
    return snapshot


@pytest.mark.parametrize("version", TABLES)
def test_a_grant_gives_exactly_what_the_table_says(version, tmp_path):
    table, inspector = implications(version), opened(one_holder_for_each_line(version), tmp_path)
    gives = {granted: set() for granted in table}
    for asked in set(table).union(*table.values()) - {"group.member"}:
        type, entitlement = asked.split(".")
        for row in inspector.who([type, *ENTITIES[type][1].split(), entitlement]).rows:
            if row.verdict and row.subject not in ("oidc/other@example.com", "tls/old"):
                gives[row.subject.removeprefix("oidc/").removesuffix("@example.com")].add(asked)
    assert gives == {granted: {granted, *given} - {"group.member"} for granted, given in table.items()}


@pytest.mark.parametrize("version", TABLES)
def test_the_entitlements_are_those_of_the_table(version, tmp_path):
    table, inspector = implications(version), opened(one_holder_for_each_line(version), tmp_path)
    offers = [offer for offer in inspector.entitlements() if offer.kind == "entitlement"]
    listed = {f"{offer.type}.{offer.name}": set(offer.implies) for offer in offers}
    assert listed == {granted: given for granted, given in table.items() if granted != "group.member"}
