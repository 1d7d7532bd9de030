"""Makes up a hundred days of work in the demo, and records it: `python -m docs.scripts.make_demo_recording`."""

import tempfile
from pathlib import Path

from lxauth.activity.recording.demo import demo_before, recording_as_json
from lxauth.activity.recording.file import DEMO_RECORDING, read_recording
from lxauth.activity.recording.rows import TABLES
from lxauth.state import snapshot
from tests.fake.events import DAY, Tape

DAYS = 100
DAILY, WEEKLY = range(DAYS), range(0, DAYS, 7)
WEB = "?project=web"
# Who, on which days, and the requests.
WORK = [
    ("tls/root-laptop", WEEKLY, "GET /1.0/instances?all-projects=true", "PATCH /1.0"),
    ("tls/ci", DAILY, f"GET /1.0/instances{WEB}", f"GET /1.0/images{WEB}", f"POST /1.0/instances{WEB}"),
    ("tls/ci", DAILY, f"PUT /1.0/instances/app/state{WEB}", f"PUT /1.0/instances/app{WEB}"),
    ("tls/ci", WEEKLY, f"DELETE /1.0/instances/app{WEB}"),
    ("tls/ci", (97, 98, 99), f"GET /1.0/networks/br0{WEB}"),
    ("tls/starter", (99,), "GET /1.0/instances/app"),
    ("tls/starter", WEEKLY, "PUT /1.0/instances/app/state"),
    ("tls/old-admin", WEEKLY, "GET /1.0/projects"),
    ("tls/old-web", DAILY, f"GET /1.0/instances{WEB}"),
    ("tls/old-lab", (2,), "GET /1.0/instances?project=lab"),
    ("tls/prometheus", DAILY, "GET /1.0/metrics"),
    ("tls/prometheus-web", DAILY, f"GET /1.0/metrics{WEB}"),
    ("bearer/backup-bot", DAILY, "POST /1.0/instances/db/backups?project=vault"),
    ("oidc/ana@example.com", WEEKLY, f"GET /1.0/instances{WEB}", f"POST /1.0/instances/db/exec{WEB}"),
    ("oidc/ben@example.com", WEEKLY, f"POST /1.0/instances/app/exec{WEB}", "GET /1.0/networks/br0"),
    ("oidc/ben@example.com", (95, 99), f"POST /1.0/instances/db/exec{WEB}"),
    ("oidc/cleo@example.com", WEEKLY, "GET /1.0/instances?all-projects=true"),
    ("oidc/dev@example.com", WEEKLY, "GET /1.0/instances?project=vault"),
    ("oidc/dev@example.com", (98, 99), f"POST /1.0/instances/db/exec{WEB}"),
    ("oidc/eli@example.com", (0, 7), "GET /1.0/instances?project=lab", "POST /1.0/instances?project=lab"),
    ("oidc/fay@example.com", WEEKLY, "GET /1.0/instances?all-projects=true", "GET /1.0/auth/groups"),
    ("oidc/gus@example.com", WEEKLY, "GET /1.0/auth/identities", "PUT /1.0/auth/groups/dbas"),
    ("oidc/hal@example.com", WEEKLY, "POST /1.0/instances/db/exec?project=lab"),
    ("oidc/ida@example.com", WEEKLY, "PUT /1.0/instances/app/state?project=vault", f"GET /1.0/instances/db{WEB}"),
]
OUTAGE, GRANTED = 60, 99


def demo_text():
    """On day `GRANTED`, Gus lets the DBAs into `db`, after Dev was refused, and Dev goes in."""
    state = snapshot.load(snapshot.DEMO)
    before = demo_before(state)
    start = state.read_at.timestamp() - DAYS * DAY
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "activity.db")
        with Tape(path, before, start) as tape:
            for day in range(DAYS):
                tape.wait(start + day * DAY + 9 * 3600 - tape.now)
                for subject, days, *requests in WORK:
                    tape.work(subject, *(requests if day in days else ()))
                if day == OUTAGE:
                    tape.wait(12 * 60, without=["none"])
                    tape.read(before)
                if day == GRANTED:
                    tape.edit("oidc/gus@example.com", "auth-group-updated", "/1.0/auth/groups/dbas", state)
                    tape.wait(120)
                    tape.work("oidc/dev@example.com", *[f"POST /1.0/instances/db/exec{WEB}"] * 3)
            tape.wait(state.read_at.timestamp() - tape.now)
        return recording_as_json(read_recording(path, TABLES))


if __name__ == "__main__":
    DEMO_RECORDING.write_text(demo_text())
