"""`--summary`, and the limit on the rights that a preview spells out."""

import csv
from collections import Counter

import pytest
import yaml

from lxauth.access import comparison
from lxauth.render import preview
from tests.support.worlds import World

GRANT = "grant staff server viewer --dry-run"


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    """A snapshot with so many people and projects that a role on the server stays folded."""
    world = World().add("project", *(f"p{number}" for number in range(40)), project="").group("staff")
    world.add("instance", "a", "b", project="p1").group(
        "some", "project p1 viewer", "instance app can_view project=web"
    )
    for number in range(60):
        world.identity(f"person{number}", "staff", *(["some"] if number % 3 == 0 else []))
    return world.save(tmp_path_factory.mktemp("crowd") / "crowd.json")


@pytest.mark.parametrize(
    "words",
    [
        f"{GRANT} --snapshot CROWD",
        "group delete web-devs --dry-run --demo",
        "plan - --demo --prune",
        "apply - --dry-run --demo --prune",
        "diff --demo",
    ],
)
def test_the_counts_are_those_of_the_whole_preview_in_every_format(cli, crowd, words):
    def run(options):
        return cli(f"{words.replace('CROWD', str(crowd))} {options}", "groups: {}")

    whole, summary = run("-f json").json, run("-f json --summary").json
    rows = list(csv.reader(run("-f csv --summary").out.splitlines()))
    table = [line.split() for line in run("--summary").out.splitlines()]
    assert whole["gains"] or whole["losses"]
    assert yaml.safe_load(run("-f yaml --summary").out)["gains"] == summary["gains"]
    assert (summary["changes"], summary["risks"]) == (whole["changes"], whole["risks"])
    for key, kind in (("gains", "gain"), ("losses", "loss")):
        counts = Counter(right["subject"] for right in whole[key])
        assert {record["subject"]: record["rights"] for record in summary[key]} == counts
        assert {row[1]: int(row[2]) for row in rows if row[0] == kind} == counts
        assert all([f"{count:,}", subject] in table for subject, count in counts.items())


def test_each_of_a_crowd_gains_what_it_would_alone(cli, crowd):
    def gains(words):
        return {record["subject"]: record["rights"] for record in cli(f"{words} --summary -f json").json["gains"]}

    together = gains(f"{GRANT} --snapshot {crowd}")
    for subject in ("tls/person0", "tls/person1", "tls/person3", "tls/person59"):
        alone = gains(f"grant {subject} server viewer --dry-run --snapshot {crowd}")
        assert together[subject] == alone[subject] - 1  # Alone, it also sees its new personal group.
    assert together["tls/person0"] < together["tls/person1"]


@pytest.mark.parametrize("options", ["-f json", "-f yaml", "-f csv,header", "--details"])
def test_case_85_too_many_rights_are_refused_before_they_are_worked_out(cli, crowd, monkeypatch, options):
    unfolded = []
    shifts = comparison.SubjectComparison.access_changes

    def counted_shifts(self, disturbed):
        unfolded.append(not self._memo.folds)
        return shifts(self, disturbed)

    monkeypatch.setattr(comparison.SubjectComparison, "access_changes", counted_shifts)
    monkeypatch.setattr(preview, "MOST_RIGHTS", 300)
    result = cli(f"{GRANT} --snapshot {crowd} {options}")
    assert (result.code, result.out) == (2, "")
    assert "more than 300 rights" in result.err and "`--summary`" in result.err
    assert sum(unfolded) < 10
    assert [cli(f"{GRANT} --snapshot {crowd} {other}").code for other in ("", "--summary -f json")] == [0, 0]


def test_the_limit_itself_is_spelt_out(cli, monkeypatch):
    words = "grant starters instance app exec project=web --dry-run --demo -f json"
    rights = len(cli(words).json["gains"])
    codes = []
    for limit in (rights, rights - 1):
        monkeypatch.setattr(preview, "MOST_RIGHTS", limit)
        codes.append(cli(words).code)
    assert codes == [0, 2]


def test_details_and_summary_exclude_each_other(cli):
    assert cli("grant empty server viewer --dry-run --demo --details --summary").code == 2
