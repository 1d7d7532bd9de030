"""Over HTTPS, only its age tells an instance from an earlier one of the same name."""

import datetime as dt
from contextlib import nullcontext

import httpx
import pytest
import time_machine

import lxauth
from tests.fake.lxd import FakeLxd
from tests.support.remotes import https_environ
from tests.support.worlds import World


@pytest.mark.parametrize(("created_at", "is_newer"), [("11:59:30", True), ("11:58:00", False)])
def test_a_grant_does_not_reach_an_instance_that_is_younger_than_the_preview(tmp_path, created_at, is_newer):
    fake = FakeLxd(World().state, "tls/root-laptop")

    def answer(request):
        if request.url.path != "/1.0/instances/app":
            return fake.handle_request(request)
        # The server's clock is years off, which must not matter.
        body = {"type": "sync", "metadata": {"created_at": f"2020-01-01T{created_at}.5Z"}}
        return httpx.Response(200, json=body, headers={"Date": "Wed, 01 Jan 2020 12:00:00 GMT"})

    with lxauth.connect(environ=https_environ(tmp_path), transport=httpx.MockTransport(answer)) as inspector:
        preview = inspector.admin.grant("empty", "instance app can_exec project=web")
        outcome = pytest.raises(lxauth.ServerError, match="replaced after the preview") if is_newer else nullcontext()
        with time_machine.travel(dt.datetime.now(dt.timezone.utc) + dt.timedelta(minutes=1)), outcome:
            inspector.admin.commit(preview)
    assert bool(fake.call("GET", "/1.0/auth/groups/empty")["permissions"]) != is_newer
