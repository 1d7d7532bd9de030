"""A large site on a real LXD, and the commands that are timed on it."""

import itertools
import json
import random
import sys
from contextlib import contextmanager
from pathlib import Path

import lxauth
from benchmarks.timing import Job
from lxauth.lxd.database.statement import access_fragments, statement
from lxauth.render.plan import policy_text
from lxauth.state.needs import Needs
from tests.lab import estate
from tests.lab.access import Access
from tests.lab.daemon import Daemon

LXAUTH = Path(sys.executable).with_name("lxauth")
ALLOWED = "oidc/m1@example.com instance c1 can_exec project=p1"
DENIED = "oidc/m1@example.com instance c2 can_exec project=p2"
COMMAND = "oidc/m1@example.com -- lxc launch ubuntu:24.04 new --project p2"
ACTIONS = ("can_view", "can_edit", "can_exec", "can_update_state", "can_access_files")


@contextmanager
def large_site(binaries, scale):
    """At scale 1: 100 projects, 10,000 instances, 500 groups, 2,000 identities and 200 certificates."""
    with Daemon(binaries) as lxd:
        estate.build(lxd)
        access = Access(lxd)
        estate.inflate(lxd, *(int(size * scale) for size in (100, 10_000, 500, 2000)))
        access.tls("admin", "admins")
        access.tls("user", "crew0", "crew7", "crew14")
        _add_shapes(lxd, scale)
        yield Site(lxd, access, scale)


def _add_shapes(lxd, scale):
    """`m2` is in 90 groups, group `staff` has every person, and each certificate is restricted to one project."""
    joins = "INSERT OR IGNORE INTO identities_auth_groups (identity_id, auth_group_id)"
    lxd.sql(
        f"{joins} SELECT 1002, id FROM auth_groups WHERE id BETWEEN 1103 AND 1288 AND id % 100 NOT IN (2, 9, 16)"
        " AND id % 10 != 0 LIMIT 86"
    )
    lxd.sql("INSERT INTO auth_groups (id, name, description) VALUES (999, 'staff', '')")
    lxd.sql(f"{joins} SELECT id, 999 FROM identities WHERE auth_method = 2")
    for n in range(int(200 * scale)):
        made, id = lxd.certificate(f"old{n}"), 100_000 + n
        digest = made.fingerprint
        rows = {
            "identities (id, auth_method, type, identifier, name, metadata)": f"1, 1, '{digest}', 'old{n}', ''",
            "certificates (id, fingerprint, certificate)": f"'{digest}', '{made.pem}'",
            "identities_certificates (identity_id, certificate_id)": id,
            "identities_projects (identity_id, project_id)": 1000 + n % int(100 * scale),
        }
        lxd.sql(";".join(f"INSERT INTO {table} VALUES ({id}, {values})" for table, values in rows.items()))


def _stale_questions():
    """Half name a person who has left, and half an instance that is gone."""
    for n in range(100):
        yield f"oidc/m{n}x@example.com instance c{n} can_view project=p{n}\n"
        yield f"oidc/m{n}@example.com instance c{n}x can_view project=p{n}\n"


JOB = """job{n}() {{
  local name="job-{n}-$BUILD"
  echo "Building on $name"
  lxc copy c{instance} "$name" --project "$PROJECT"
  lxc start "$name" --project "$PROJECT"
  if ! lxc exec "$name" --project "$PROJECT" --env TOKEN="$TOKEN" -- make test > "log-{n}.txt" 2>&1; then
    failures=$((failures + 1))
    tail -n 20 "log-{n}.txt" | sed 's/^/  /'
  fi
  lxc delete --force "$name" --project "$PROJECT"
}}

# The next step runs only if there is time left.
case "$SUITE" in
  quick | smoke) echo "Skipping {n}" ;;
  *) job{n} ;;
esac
for file in logs/*.txt; do
  gzip "$file" || true
done
"""
"""Twenty lines, of which four run `lxc`."""
ONE_AT_A_TIME = """
coproc "$1" check --batch -
while read -r question; do
  echo "$question" >&"${COPROC[1]}"
  read -r verdict _ <&"${COPROC[0]}"
  [[ $verdict == allowed || $verdict == denied ]] || exit 2
done < "$2"
exec {COPROC[1]}>&-
wait
"""


class Site:
    def __init__(self, lxd, access, scale):
        self.lxd, self.access, self.scale = lxd, access, scale
        self.remote = lxd.remote_env(access.callers["tls/admin"].credential)
        self._write_inputs()

    def _write_inputs(self):
        folder, run = self.lxd.dir, self.lxd.run
        (folder / "batch").write_text("".join(itertools.islice(self._questions(), 100_000)))
        (folder / "few").write_text("".join(itertools.islice(self._questions(), 200)))
        jobs = (JOB.format(n=n, instance=1 + n * int(100 * self.scale)) for n in range(100))
        (folder / "script").write_text("".join(jobs))
        (folder / "stale").write_text("".join(_stale_questions()))
        self._write_policies()
        run(LXAUTH, "snapshot", folder / "old")
        run(LXAUTH, "grant", "crew1", "project", "p1", "viewer")
        run(LXAUTH, "snapshot", folder / "new")
        run(LXAUTH, "revoke", "crew1", "project", "p1", "viewer")
        with lxauth.connect(environ=self.lxd.env) as inspector:
            server = inspector.session.context(Needs()).state.server
        (folder / "statement").write_text(statement(server, [*access_fragments(server), "instance"]))

    def _write_policies(self):
        """The export without its boundary, a file that gives each project to its own groups, and one with no group."""
        folder, projects = self.lxd.dir, int(100 * self.scale)
        policy = json.loads(self.lxd.run(LXAUTH, "export", "-f", "json").stdout)
        policy.pop("boundaries", None)
        crews = [f"group/crew{n}" for n in range(int(500 * self.scale))]
        boundaries = [{"target": f"project p{n}", "only": crews[n::projects]} for n in range(projects)]
        (folder / "policy").write_text(policy_text(policy, "yaml"))
        (folder / "boundaries").write_text(policy_text({"boundaries": boundaries}, "yaml"))
        (folder / "nothing").write_text("groups: {}\n")

    def _questions(self):
        rng, seen = random.Random(1), set()
        projects, instances, people = (int(size * self.scale) for size in (100, 10_000, 2000))
        while True:
            n = rng.randrange(instances)
            subject = f"oidc/m{rng.randrange(people)}@example.com"
            line = f"{subject} instance c{n} {rng.choice(ACTIONS)} project=p{n % projects}\n"
            if line not in seen:
                seen.add(line)
                yield line

    def lxauth(self, words, codes=(0,), env=None):
        return Job([LXAUTH, *words.format(dir=self.lxd.dir).split()], env or self.lxd.env, codes)

    def commands(self):
        last = f"instance c{int(10_000 * self.scale) - 1} can_edit project=p{int(100 * self.scale) - 1}"
        return {
            "check": self.lxauth(f"check {ALLOWED}"),
            "check of a TLS identity": self.lxauth("check tls/user instance c0 can_exec project=p0"),
            "why": self.lxauth(f"why {DENIED}", (1,)),
            "why of a command": self.lxauth(f"why {COMMAND}", (1,)),
            "who": self.lxauth("who instance c1 can_exec project=p1"),
            "list": self.lxauth("list oidc/m0@example.com"),
            "grant --dry-run": self.lxauth("grant crew1 project p2 operator --dry-run"),
            "used-by storage_pool": self.lxauth("used-by storage_pool fast --as tls/user"),
            "used-by project --all": self.lxauth("used-by project --all --as tls/admin"),
            "check --batch": self.lxauth("check --batch {dir}/batch", (1,)),
            "check of a 2,000-line script": self.lxauth(
                "check oidc/m1@example.com --script {dir}/script --var PROJECT=p1", (0, 1)
            ),
            "200 questions, one at a time": Job(
                ["bash", "-c", ONE_AT_A_TIME, "bash", LXAUTH, self.lxd.dir / "few"], self.lxd.env
            ),
            "why, in 90 groups": self.lxauth(f"why oidc/m2@example.com {last}", (1,)),
            "grant to a group of everybody": self.lxauth("grant staff server admin --dry-run"),
            "grant to everybody as JSON": self.lxauth("grant staff server admin --dry-run -f json", (2,)),
            "check --batch of 200 stale names": self.lxauth("check --batch {dir}/stale", (2,)),
            "paths of a subject": self.lxauth("paths oidc/m0@example.com", (1,)),
            "paths of a tenant": self.lxauth("paths oidc/m1@example.com", (1,)),
            "paths server": self.lxauth("paths server", (1,)),
            "paths project": self.lxauth("paths project p1", (1,)),
            "grant of a view": self.lxauth("grant staff project p2 viewer --dry-run"),
            "audit": self.lxauth("audit", (1,)),
            "plan": self.lxauth("plan {dir}/policy"),
            "plan with a boundary on each project": self.lxauth("plan {dir}/policy {dir}/boundaries", (1,)),
            "plan that prunes everything": self.lxauth("plan {dir}/nothing --prune --force", (1,)),
            "diff": self.lxauth("diff {dir}/old {dir}/new", (1,)),
        }

    def rivals(self):
        listing = ["lxc", "auth", "permission", "list", "-f", "json"]
        return {
            "the floor": Job(
                [sys.executable, Path(__file__).with_name("floor.py"), self.lxd.dir / "statement"], self.lxd.env
            ),
            "lxc": Job(listing, self.lxd.env),
            "lxc over HTTPS": Job(listing, self.remote),
            "check over HTTPS": self.lxauth(f"check {ALLOWED}", env=self.remote),
            "the user's GET of the pool": self.get("tls/user", "/1.0/storage-pools/fast"),
        }

    def get(self, caller, path, limit=0):
        return Job(["lxc", "query", path], self.lxd.remote_env(self.access.callers[caller].credential), limit=limit)
