"""Access that looks narrower than it is: what `paths`, previews, the audit and the lists say of it."""

import re
import subprocess
from shutil import which

import pytest

from lxauth.state.principals import OIDC, RESTRICTED, TrustToken
from lxauth.text.notes import Note, NoteKind
from tests.support.worlds import World


def site(version="6.9"):
    """An administrator, and a tenant who is confined to `web`. Nothing has a backup."""
    world = World(version, empty=True).group("admins", "server admin").identity("boss", "admins")
    world.set(uses={}).shelve("instance_backup", []).shelve("storage_volume_backup", [])
    world.configure("web", restricted="true", restricted_networks_access="br0,br1")
    world.group("acme", "project web can_view", "project web instance_manager").identity("acme", "acme")
    return world


def user(*grants, version="6.9"):
    return site(version).group("g", *grants).identity("u", "g")


def rules(world, words):
    return [[step.rule for step in path.steps] for path in world.inspector.paths(words).paths]


def found(findings):
    return [(one.severity, one.rule, *one.subjects) for one in findings if one.severity != "info"]


@pytest.fixture
def ask(cli, tmp_path):
    return lambda world, words: cli(f"{words} --snapshot {world.save(tmp_path / 'world.json')}")


def test_a_confined_tenant_has_no_path_out_of_its_project_and_no_finding():
    world = site()
    assert {entity.project for path in world.inspector.paths("tls/acme").paths for entity in path.entities} == {"web"}
    assert found(world.inspector.audit().findings) == []


def test_case_87_a_view_that_allows_a_copy_is_a_risk(ask):
    result = ask(site(), "grant acme project vault viewer --dry-run --fail-on medium")
    assert result.code == 4 and "can read instance app in project vault, from a copy" in result.err
    nowhere_to_copy = ask(user("project web can_view"), "grant g project vault viewer --dry-run --fail-on medium")
    assert nowhere_to_copy.code == 0


def test_what_a_change_grants_outright_is_no_risk():
    admin = site().inspector.admin
    assert admin.grant("acme", "instance db user project=vault").risks == ()
    assert admin.grant("acme", "instance db can_view,can_manage_backups project=vault").risks == ()


def test_a_path_into_a_project_that_was_open_to_them_before_is_no_risk():
    grants = ("project web can_view", "project web instance_manager", "project vault viewer")
    world = site().group("acme", *grants, "instance db user project=vault")
    assert world.inspector.admin.revoke("acme", "instance db user project=vault").risks == ()


@pytest.mark.parametrize(
    ("question", "command"),
    [
        ("list tls/ci", "lxauth paths tls/ci"),
        ("tree tls/ci", "lxauth paths tls/ci"),
        ("who volume data project=vault", "lxauth paths storage_volume data project=vault pool=slow type=custom"),
        ("tree instance db can_exec project=vault", "lxauth paths instance db project=vault"),
        ("who project vault", "lxauth paths project vault"),
        ("who server admin", "lxauth paths server"),
    ],
)
def test_case_88_a_list_says_once_that_paths_reach_further(cli, question, command):
    result = cli(f"{question} --demo")
    assert result.code == 0 and result.err.count("lxauth paths") == 1 and command in result.err
    assert cli(f"{command.removeprefix('lxauth ')} --demo").code == 1


@pytest.mark.parametrize("question", ["list tls/boss", "list tls/u", "who server admin", "who project vault"])
def test_a_list_has_no_such_note_where_no_path_does(ask, question):
    assert "lxauth paths" not in ask(user("project vault viewer"), question).err


@pytest.mark.parametrize(
    "settings",
    [
        {"restricted_devices_proxy": "allow"},
        {"restricted_devices_unix-hotplug": "allow"},
        {"restricted_devices_disk": "allow", "restricted_devices_disk_paths": "/"},
        {"restricted_devices_disk": "allow", "restricted_devices_disk_paths": "/srv/share,/var/lib/"},
        {"restricted_devices_disk": "allow"},
        {"restricted_idmap_uid": "1000,0-10"},
    ],
)
def test_case_89_a_setting_that_reopens_the_host_is_found_and_its_fix_closes_it(settings):
    world = site().configure("web", **settings)
    [finding] = [one for one in world.inspector.audit().findings if one.severity == "high"]
    assert (finding.rule, "take over the host" in finding.summary) == ("restriction-reopened", True)
    [path] = world.inspector.paths("server").paths
    assert path.cut == (finding.fix,)
    closing = dict(word.split("=") for word in finding.fix.split()[4:])
    known = world.state.project_settings
    assert rules(world.set(project_settings={**known, "web": known["web"] | closing}), "server") == []


def test_a_list_of_harmless_folders_opens_nothing():
    world = site().configure("web", restricted_devices_disk="allow", restricted_devices_disk_paths="/srv,/home/a/b")
    assert rules(world, "server") == []


def test_a_setting_for_one_type_of_instance_opens_nothing_to_the_editor_of_the_other():
    def editor(vm):
        world = user("instance db can_edit project=vault").config("instance db project=vault", vm=vm)
        return world.configure("vault", restricted_devices_pci="allow")

    assert rules(editor(vm=True), "server") == [["edit", "restriction-reopened"]]
    assert rules(editor(vm=False), "server") == []


def test_case_90_editing_another_group_is_a_high_risk_and_a_finding():
    assert found(user().inspector.admin.grant("g", "group acme can_edit").risks) == [("high", "can-gain-more", "tls/u")]
    world = user("group acme can_edit")
    assert found(world.inspector.audit().findings) == [("high", "can-gain-more", "tls/u")]
    [path] = world.inspector.paths("server").paths
    assert (path.gets, path.certain) == ("administrator", False)


def test_the_first_member_of_a_group_that_somebody_can_edit_is_a_risk():
    world = site().group("spare").group("g", "group spare can_edit").identity("u", "g")
    assert found(world.inspector.audit().findings) == []
    joining = world.inspector.admin.set_membership("tls/acme", "spare")
    assert found(joining.risks) == [("high", "can-gain-more", "tls/u")]


@pytest.mark.parametrize(
    ("world", "finding", "note"),
    [
        (
            lambda: site().set(known_trust_tokens=(TrustToken("laptop", False, (), None),)),
            ("high", "trust-token-pending"),
            "trust token for `laptop` can become an administrator",
        ),
        (
            lambda: site("5.21.7").configure(None, core_trust__password="true"),
            ("high", "trust-password"),
            "core.trust_password is set",
        ),
    ],
)
def test_case_91_a_way_in_that_belongs_to_nobody_is_a_finding_and_a_note(ask, world, finding, note):
    assert found(world().inspector.audit().findings) == [finding] and ask(world(), "audit").code == 1
    assert note in ask(world(), "who server admin").err and note in ask(world(), "paths server").err


def test_a_way_in_that_belongs_to_nobody_gives_no_all_clear(ask):
    world = site().set(known_trust_tokens=(TrustToken("laptop", False, (), None),))
    assert [ask(world, f"paths {words}").code for words in ("server", "project vault", "tls/acme server")] == [3, 3, 0]
    assert "trust-token-pending" in {finding.rule for finding in world.inspector.review("vault").findings}


def test_a_restricted_token_is_a_medium_finding_and_a_note_on_its_projects(ask):
    world = site().set(known_trust_tokens=(TrustToken("laptop", True, ("vault",), None),))
    assert found(world.inspector.audit().findings) == [("medium", "trust-token-pending")]
    assert "`laptop`" in ask(world, "who instance db project=vault").err
    assert "`laptop`" not in ask(world, "who instance db project=web").err


@pytest.mark.parametrize("restricted", ["true", "false"])
def test_a_restricted_token_for_a_project_that_opens_the_host_gives_no_all_clear(ask, restricted):
    world = site().set(known_trust_tokens=(TrustToken("laptop", True, ("vault",), None),))
    world.configure("vault", restricted=restricted)
    is_open = restricted == "false"
    assert ask(world, "paths server").code == (3 if is_open else 0)
    for words in ("paths server", "paths project web", "who instance db project=web", "review --project web"):
        result = ask(world, words)
        assert ("`laptop` can take over the host" in " ".join((result.out + result.err).split())) is is_open, words


@pytest.mark.parametrize("version", ["5.21.7", "6.9"])
def test_a_restricted_certificates_path_takes_no_request_that_lxd_fails(version):
    world = site(version).configure("lab", restricted="true", features_storage_volumes="false")
    world.add("storage_volume", "shared", within=("fast", "custom")).identity("c", kind=RESTRICTED, projects=["lab"])
    [used] = rules(world, "tls/c volume shared project=default")
    assert not {"make-backup", "copy-snapshot"} & set(used)


def test_case_92_a_restricted_project_with_no_list_of_networks():
    world = site().configure("web", restricted_networks_access="")
    assert found(world.inspector.audit().findings) == [("medium", "shared-networks", "tls/acme")]


def test_case_93_the_audits_fix_names_what_keeps_a_project_from_being_restricted():
    world = site().configure("web", restricted="false").config("instance db project=web", security_privileged="true")
    [fix] = [one.fix for one in world.inspector.audit().findings if one.rule == "unrestricted-project"]
    assert fix.kind is not NoteKind.COMMAND and "instance db has security.privileged=true" in fix
    [path] = world.inspector.paths("server").paths
    assert not any("project set" in command for command in path.cut)


@pytest.mark.parametrize(
    ("config", "certain"),
    [
        ({"security_privileged": "true"}, True),
        ({"raw_lxc": "set"}, False),
        ({"devices": {"etc": {"type": "disk", "system_folder": "/etc", "shift": True}}}, True),
        ({"devices": {"etc": {"type": "disk", "system_folder": "/etc"}}}, False),
        ({"devices": {"socket": {"type": "proxy", "system_folder": "/var/snap"}}}, False),
    ],
)
@pytest.mark.parametrize("owner", ["instance db", "profile default"])
def test_an_instance_that_opens_the_host_gives_it_to_whoever_is_inside(owner, config, certain):
    world = user().config(f"{owner} project=default", **config)
    risks = world.inspector.admin.grant("g", "instance db user project=default").risks
    assert found(risks) == [("high", "indirect-access", "tls/u")]
    [path] = world.group("g", "instance db user project=default").inspector.paths("server").paths
    assert (path.gets, path.certain) == ("host", certain)


@pytest.mark.parametrize(
    ("allowed", "is_open"),
    [("/data", True), ("/data/pool", True), ("/data/pool/custom", True), ("/data/pool2", False), ("/srv", False)],
)
def test_a_project_that_may_mount_a_pools_folder_is_open(allowed, is_open):
    world = site().set(known_data_folders=("/data/pool",))
    world.configure("web", restricted_devices_disk="allow", restricted_devices_disk_paths=f"/opt/share,{allowed}")
    assert found(world.inspector.audit().findings) == [("high", "restriction-reopened", "tls/acme")] * is_open
    cuts = [path.cut for path in world.inspector.paths("server").paths]
    assert cuts == [("lxc project set web restricted.devices.disk.paths=/opt/share",)] * is_open


@pytest.mark.parametrize("shares", ["nothing", "a mount", "a list"])
def test_a_shared_folder_is_no_all_clear_while_the_pools_folders_are_hidden(ask, shares):
    world = site()
    world.state = world.state.with_gap("data_folder", Note("they are hidden", NoteKind.NOT_LISTED))
    if shares == "a mount":
        world.config("instance db project=default", devices={"share": {"type": "disk"}})
    if shares == "a list":
        world.configure("web", restricted_devices_disk="allow", restricted_devices_disk_paths="/srv")
    for words in ("paths server", "audit"):
        result = ask(world, words)
        assert (result.code, "may hold a storage pool" in result.err) == (
            (0, False) if shares == "nothing" else (3, True)
        )


@pytest.mark.parametrize(
    ("folders", "gap", "said"), [(("/data/pool",), "", "high risk"), ((), "hidden", "check first"), ((), "", None)]
)
def test_a_fix_that_allows_a_folder_says_if_that_may_hold_a_pool(ask, folders, gap, said):
    world = site().set(known_data_folders=folders)
    world.state = world.state.with_gap("data_folder", Note(gap, NoteKind.NOT_LISTED))
    world.configure("web", restricted_devices_disk="allow", restricted_devices_disk_paths="/srv")
    result = ask(world, "check tls/acme 'lxc config device add db d disk source=/data path=/mnt --project web'")
    assert re.findall("high risk|check first", result.err) == ([said] if said else [])


def test_an_instances_own_setting_overrides_its_profiles():
    world = user("instance db user project=default").config("profile default project=default", security_privileged="1")
    assert rules(world.config("instance db project=default", security_privileged="false"), "server") == []


def test_a_diff_shows_an_instance_that_has_become_privileged(cli, tmp_path):
    old = user("instance db user project=default").save(tmp_path / "old.json")
    new = user("instance db user project=default").config("instance db project=default", security_privileged="true")
    result = cli(["diff", old, new.save(tmp_path / "new.json")])
    assert result.code == 1 and "(indirect-access)" in result.out and "No differences" not in result.out


def test_steps_chain_from_a_profile_through_an_instance_to_its_volume():
    world = user("profile default can_edit project=vault").configure("vault", restricted_devices_disk="block")
    assert rules(world, "tls/u volume data project=vault") == [["edit", "start-up-config", "attached"]]


def test_a_certificate_gets_to_what_its_project_borrows():
    world = site().configure("default", restricted="true").identity("old", kind=RESTRICTED, projects=["lab"])
    [path] = world.inspector.paths("tls/old volume data project=default").paths
    assert [grant.entity.name for grant in path.steps[0].grants] == ["lab"]


def test_a_security_release_makes_a_step_uncertain():
    grants = ("project vault can_view", "instance app can_view project=vault")

    def download(version):
        world = World(version, empty=True).group("g", *grants).identity("u", "g")
        return [path.certain for path in world.inspector.paths("tls/u instance app project=vault").paths]

    assert (download("6.9"), download("6.10.2")) == ([True], [False])


def test_exit_codes(ask):
    questions = ("project web", "project vault", "tls/acme server", "tls/boss", "network br0", "tls/nobody", "")
    assert [ask(site(), f"paths {words}").code for words in questions] == [1, 0, 0, 1, 2, 2, 2]


def test_an_older_snapshot_says_what_was_not_checked_and_other_commands_keep_their_codes(ask):
    old = site().as_old_snapshot()
    result = ask(old, "paths server")
    assert result.code == 3 and "paths may be missing: the snapshot is too old" in result.err
    assert [ask(old, words).code for words in ("audit", "who server admin", "list tls/acme", "review")] == [0] * 4


def test_settings_that_are_out_of_sight_give_an_uncertain_path_and_a_gap():
    world = site()
    answer = world.set(project_settings={**world.state.project_settings, "web": None}).inspector.paths("server")
    assert [path.certain for path in answer.paths] == [False] and answer.gaps


def test_unknown_idp_groups_give_no_all_clear(ask):
    world = site("5.21.7").group("ops", "project lab operator").idp_group("staff", "ops")
    world.identity("o@example.com", kind=OIDC)
    assert ask(world, "paths o@example.com").code == 3
    assert ask(world, "paths o@example.com idp_groups=staff").code == 1
    assert ask(world, "paths o@example.com idp_groups=").code == 0
    assert [path.subjects for path in world.inspector.paths("server").paths] == [("idp-group/staff",)]


def test_whoever_cannot_log_in_is_named_apart():
    answer = site().group("ops", "project lab operator").identity("gone", "ops", days=-1).inspector.paths("server")
    assert answer.paths == () and any("tls/gone" in note for note in answer.notes)


def test_administrators_are_counted_and_listed_only_as_the_subject(ask):
    assert "leaves out 1 administrator" in ask(site(), "paths project vault").out
    [record] = ask(site(), "paths tls/boss -f json").json
    assert (record["gets"], record["entity"]["type"], record["cut"]) == ("administrator", "server", [])


def test_people_who_share_a_path_are_folded_and_json_has_each(ask):
    world = site().configure("web", restricted="false").group("g", "project web operator").identity("u", "g")
    assert ask(world, "paths server").out.count("tls/acme and tls/u can take over the host") == 1
    records = ask(world, "paths server -f json").json
    assert [record["subject"] for record in records] == ["tls/acme", "tls/u"]
    assert {"subject", "entity", "gets", "certain", "steps", "cut"} <= records[0].keys()
    assert records[0]["cut"] == ["lxc project set web restricted=true"]
    assert records[0]["steps"][0]["grants"][0]["text"] == "group acme: project web instance_manager"


def test_no_answer_has_a_command_that_would_take_a_path(cli):
    for words in ("server", "project vault", "project web", "project lab", "project default"):
        for record in cli(f"paths {words} --demo -f json").json:
            assert not any(re.search(r"\blxc\b|/1\.0", step["text"]) for step in record["steps"])


@pytest.mark.parametrize("format", ["table", "csv", "dot", "mermaid"])
def test_names_stay_text(ask, format):
    name = '{it}"]\x1b[31m<b>'
    world = site().group(name, "project lab operator").identity(name, name)
    out = ask(world, f"paths server -f {format}").out
    assert "\x1b" not in out and "{it}" in out and (format != "mermaid" or "<b>" not in out)
    if format == "dot" and which("dot"):
        subprocess.run(["dot", "-Tplain"], input=out, text=True, check=True, capture_output=True)


def test_an_instances_own_volume_stands_for_the_instance():
    answer = site().inspector.paths("volume db type=container project=web")
    assert (answer.target.type, [path.gets for path in answer.paths]) == ("instance", ["enter"])


def test_case_95_a_role_on_a_project_with_no_instance_has_all_its_words(ask):
    world = site().add("project", "fresh", project="")
    result = ask(world, "grant acme project fresh can_view,instance_manager --dry-run -f compact")
    assert "see, run, enter and change the instances of project fresh" in result.out
