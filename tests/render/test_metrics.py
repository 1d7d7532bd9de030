"""The audit's metrics, and the manual's alert rules. Debian's `prometheus` package has the `promtool` that they use."""

import json
import os
import re
import shutil
import stat
import subprocess
from dataclasses import replace
from datetime import timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from docs.scripts.examples import BLOCK, ROOT
from lxauth.state.principals import UNRESTRICTED, TrustToken
from lxauth.text.notes import Note
from tests.policy.test_boundaries import renamed, site

PAGE = (ROOT / "docs/administrator/monitoring.md").read_text()
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="no `promtool` on the PATH")
ODD = 'a"} 1\nlxauth_audit_success{x="\\n'


def samples(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def values(text, name, **labels):
    named = (sample for sample in samples(text) if sample.name == f"lxauth_{name}")
    return [sample.value for sample in named if labels.items() <= sample.labels.items()]


def hidden(world, key="identity"):
    world.state = world.state.with_gap(key, Note("it is hidden"))
    return world


@pytest.fixture
def audit(cli, tmp_path):
    def run(world, options=""):
        return cli(f"audit --snapshot {world.save(tmp_path / 'w.json')} -f prometheus {options}")

    return run


def test_it_counts_what_the_audit_finds(cli):
    result, findings = cli("audit --demo -f prometheus"), cli("audit --demo -f json").json
    assert result.code == 1 and sum(values(result.out, "findings")) == len(findings)
    assert values(result.out, "findings", rule="unrestricted-project", severity="high") == [3]
    assert values(result.out, "findings", rule="trust-password") == values(result.out, "rules_not_checked") == [0]
    assert values(result.out, "administrators") == [sum(values(result.out, "administrator"))] == [4]


def test_an_administrator_shows_though_ignored_and_a_token_counts(audit):
    world = site().set(known_trust_tokens=(TrustToken("new", False, (), None),))
    text = audit(world, "--ignore administrator,trust-token-pending").out
    named = {sample.labels["subject"] for sample in samples(text) if sample.name == "lxauth_administrator"}
    assert named == {"tls/boss", "trust-token/new"} and values(text, "findings", rule="administrator") == []


def test_what_was_not_checked_is_never_zero(audit):
    result = audit(hidden(site()))
    assert result.code == 3 and values(result.out, "rules_not_checked")[0] > 10
    assert values(result.out, "rule_not_checked", rule="can-gain-more") == [1]
    assert values(result.out, "findings", rule="can-gain-more") == values(result.out, "administrators") == []
    assert values(audit(site()).out, "findings", rule="boundary") == []


def test_a_name_stays_a_label(audit):
    text = audit(site().identity(ODD, kind=UNRESTRICTED).identity("b\x1b[2J", kind=UNRESTRICTED)).out
    assert values(text, "administrator", subject=f"tls/{ODD}") == values(text, "audit_success") == [1]
    assert "\x1b" not in text


def test_the_file_is_replaced_in_one_step_and_readable_whatever_the_umask(audit, tmp_path):
    (tmp_path / "out").mkdir()
    path, world = tmp_path / "out/lxauth.prom", site()
    umask = os.umask(0o077)
    try:
        assert audit(world, f"-q -o {path}") == (0, "", "")
        with path.open() as earlier:
            audit(site().identity("new", "admins"), f"-o {path}")
            assert earlier.read() == audit(world).out
    finally:
        os.umask(umask)
    assert stat.S_IMODE(path.stat().st_mode) == 0o644 and list(path.parent.iterdir()) == [path]
    assert values(path.read_text(), "administrators") == [2]


@pytest.mark.parametrize("fault", ["", "--snapshot missing.json", "--demo --policy missing", "--demo --ignore typo"])
def test_a_failure_replaces_the_last_all_clear(cli, audit, tmp_path, fault):
    path = tmp_path / "lxauth.prom"
    assert audit(site(), f"-o {path}").code == 0
    assert cli(f"audit -f prometheus -o {path} {fault}").code == 2
    assert [(sample.name, sample.value) for sample in samples(path.read_text())] == [("lxauth_audit_success", 0)]


def test_a_named_remote_is_a_label(cli, tmp_path):
    assert cli(f"audit prod: -f prometheus -o {tmp_path}/m.prom").code == 2
    assert values((tmp_path / "m.prom").read_text(), "audit_success", remote="prod") == [0]


def test_another_file_is_not_replaced(cli, tmp_path):
    (tmp_path / "node.prom").write_text("node_up 1\n")
    assert cli(f"audit --demo -f prometheus -o {tmp_path}/node.prom").code == 2
    assert cli(f"audit --demo -o {tmp_path}/new.prom").code == 2
    assert [path.read_text() for path in tmp_path.glob("*.prom")] == ["node_up 1\n"]


def test_the_manual_lists_every_metric(audit, tmp_path):
    (tmp_path / "p.yaml").write_text("boundaries: []")
    written = re.findall(r"^# TYPE (\w+)", audit(site(), f"--policy {tmp_path}/p.yaml").out, re.MULTILINE)
    assert sorted(written) == sorted(re.findall(r"^\| `(lxauth_\w+)`", PAGE, re.MULTILINE))


def promtool(*words, **options):
    done = subprocess.run(["promtool", *words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@needs_promtool
def test_promtool_accepts_the_metrics(cli, audit, tmp_path):
    cli(f"audit prod: -f prometheus -o {tmp_path}/failed.prom")
    odd = site().identity(ODD, kind=UNRESTRICTED).identity("é\r\u202e", kind=UNRESTRICTED)
    texts = [cli("audit --demo -f prometheus").out, audit(odd).out, audit(hidden(site())).out]
    for text in (*texts, (tmp_path / "failed.prom").read_text()):
        assert text
        promtool("check", "metrics", input=text)


# Each case is what the exporter serves hour by hour, and for each hour the alerts that fire 50 minutes into it.
HOURS = {
    "healthy": (["well"] * 3, [[], [], []]),
    "new": (["well", "well", "new", "new"], [[], [], ["LxdNewAdministrator tls/new"], []]),
    "back": (["new", "well", "well", "new"], [[], [], [], ["LxdNewAdministrator tls/new"]]),
    "replaced": (["well", "well", "replaced"], [[], [], ["LxdNewAdministrator tls/boss"]]),
    "new while failing": (
        ["well", "failed", "failed", "new"],
        [[], ["LxdAuditStopped"], ["LxdAuditStopped"], ["LxdNewAdministrator tls/new"]],
    ),
    "recovered": (["well", "failed", "failed", "well"], [[], ["LxdAuditStopped"], ["LxdAuditStopped"], []]),
    "timer stopped": (["well", "stale", "stale"], [[], ["LxdAuditStopped"], ["LxdAuditStopped"]]),
    "file gone": (["well", "gone"], [[], ["LxdAuditStopped"]]),
    "never ran": (["gone"], [["LxdAuditStopped"]]),
    "expiring": (["expiring"], [["LxdCredentialExpiring tls/soon"]]),
    "blind": (["well", "blind"], [[], ["LxdAuditIncomplete"]]),
    "finding": (["well", "open"], [[], ["LxdHighFinding"]]),
}


@pytest.fixture
def outputs(cli, audit, tmp_path):
    """What lxauth really writes, in each state of the server."""
    cli(f"audit -f prometheus -o {tmp_path}/failed.prom")
    replaced = site().identity("other", "admins")
    replaced.set(identities={ref: one for ref, one in replaced.state.identities.items() if one.name != "boss"})
    worlds = {
        "well": site(),
        "new": site().identity("new", kind=UNRESTRICTED),
        "replaced": renamed(replaced, "other", "boss"),
        "expiring": site().identity("soon", days=20).identity("later", days=40).identity("gone", days=-1),
        "blind": hidden(site(), "instance"),
        "open": site().configure("vault", restricted="false"),
    }
    texts = {name: audit(world).out for name, world in worlds.items()}
    return texts | {"stale": texts["well"], "failed": (tmp_path / "failed.prom").read_text(), "gone": ""}


def input_series(outputs, hours):
    """The samples of these hours, one a minute. promtool's clock starts at 0, so times are moved to match."""
    [start] = values(outputs["well"], "audit_timestamp_seconds")
    series = {}
    for hour, name in enumerate(hours):
        for sample in samples(outputs[name]):
            value = sample.value - start if sample.name.endswith("_timestamp_seconds") else sample.value
            if sample.name == "lxauth_audit_timestamp_seconds" and name != "stale":
                value += hour * 3600
            labels = ",".join(f"{key}={json.dumps(text)}" for key, text in {"instance": "h", **sample.labels}.items())
            by_hour = series.setdefault(f"{sample.name}{{{labels}}}", ["stale _x59"] * len(hours))
            by_hour[hour] = f"{value:.0f}+0x59"
    return [{"series": name, "values": " ".join(by_hour)} for name, by_hour in series.items()]


def firing(alerts):
    """The samples that `count by (alertname, subject)` gives for these alerts."""
    pairs = (alert.partition(" ") for alert in alerts)
    labels = (f'alertname="{name}"' + (f', subject="{subject}"' if subject else "") for name, _, subject in pairs)
    return [{"labels": f"{{{text}}}", "value": 1} for text in labels]


@needs_promtool
@pytest.mark.parametrize("case", HOURS)
def test_the_manuals_alerts_fire_when_they_should_and_only_then(outputs, tmp_path, case):
    [rules] = [text for _, text in BLOCK.findall(PAGE) if text.startswith("# lxauth-alerts.yaml")]
    (tmp_path / "rules.yaml").write_text(rules)
    hours, expected = HOURS[case]
    expr = 'count by (alertname, subject) (ALERTS{alertstate="firing"})'
    checks = [
        {"expr": expr, "eval_time": f"{hour}h50m", "exp_samples": firing(alerts)}
        for hour, alerts in enumerate(expected)
    ]
    test = {"interval": "1m", "input_series": input_series(outputs, hours), "promql_expr_test": checks}
    (tmp_path / "test.yaml").write_text(json.dumps({"rule_files": ["rules.yaml"], "tests": [test]}))
    promtool("test", "rules", "test.yaml", cwd=tmp_path)


def test_a_snapshot_has_its_own_time_so_that_a_stale_one_alerts(audit):
    world = site()
    world.state = replace(world.state, read_at=world.state.read_at - timedelta(days=2))
    assert values(audit(world).out, "audit_timestamp_seconds") == [world.state.read_at.timestamp()]
