import pytest

from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.writable import Fake
from tests.writes.races.site import Other, state_of


class Hooked(FakeLxd):
    """`around(request, send)` stands between lxauth and the fake."""

    def around(self, request, send):
        return send()

    def handle_request(self, request):
        return self.around(request, lambda: FakeLxd.handle_request(self, request))


@pytest.fixture(params=["root", "tls/boss"], ids=["socket", "https"])
def server(request, cli, tmp_path):
    fake = Hooked(state_of("6.9"), request.param)
    with serving(fake, tmp_path, https=request.param != "root") as env:
        made = Fake(cli, env, fake)
        made.other = Other(fake.contents)
        yield made
