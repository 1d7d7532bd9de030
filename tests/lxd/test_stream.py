"""The event stream, against fake members on real sockets."""

import json
import shutil
import socket
import sys
import time
from contextlib import ExitStack, closing

import pytest
from websockets.frames import Frame, Opcode

from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.remotes import find_remote
from lxauth.lxd.stream import member as member_module
from lxauth.lxd.stream import renewal
from lxauth.lxd.stream.listener import EventListener
from lxauth.state.stream_signals import Events, MemberList, ProjectsChanged, StreamCoverage, StreamFailure
from tests.fake.events import event, logged
from tests.fake.lxd import FakeLxd
from tests.fake.stream import eventually, on_https, on_socket
from tests.support.remotes import https_environ
from tests.support.servers import Pair, serving
from tests.support.worlds import World


def listener(environ):
    return EventListener(Client(find_remote(None, environ), environ))


def until(signals, condition):
    """The signals up to the first that meets the condition."""
    found, deadline = [], time.monotonic() + 30
    for signal in signals:
        assert time.monotonic() < deadline, found
        found += [signal] if signal else []
        if signal and condition(signal):
            break
    return found


def is_a(kind, member=None):
    return lambda signal: isinstance(signal, kind) and member in (None, signal[0])


def rest(signals):
    """The `metadata` of each event that is still to come."""
    signals.stop()
    return [json.loads(one)["metadata"] for signal in signals if isinstance(signal, Events) for one in signal.messages]


@pytest.fixture
def lxd(tmp_path):
    with on_socket(tmp_path, World().state) as member:
        yield member


def test_it_joins_fragments_answers_pings_and_never_asks_for_operations(lxd):
    text = json.dumps(event("logging", 0, "x" * 200_000)).encode()
    with listener(lxd.environ) as signals:
        lxd.send(Frame(Opcode.TEXT, text[:9], fin=False), Frame(Opcode.PING, b""), Frame(Opcode.CONT, text[9:]))
        assert eventually(lambda: lxd.received)[0] == 0x80 | Opcode.PONG
        assert rest(signals) == ["x" * 200_000]
    assert [url for url, _ in lxd.subscriptions] == ["/1.0/events?all-projects=true&type=logging,lifecycle,security"]


def test_a_server_without_security_events_is_asked_for_the_rest(lxd):
    lxd.refusal = lambda url: 400 if "security" in url else None
    with listener(lxd.environ):
        assert lxd.subscriptions[-1][0].endswith("type=logging,lifecycle")


def test_a_caller_who_may_not_listen_is_told_the_right(lxd):
    lxd.refusal = lambda url: 403
    with pytest.raises(Refused, match="can_view_events"), listener(lxd.environ):
        pass


def test_it_reconnects_and_the_time_between_is_not_claimed(lxd):
    with listener(lxd.environ) as signals:
        lxd.refusal = lambda url: 503 if len(lxd.subscriptions) < 4 else None
        lxd.hang_up()
        before = until(signals, is_a(StreamFailure))
        between = until(signals, is_a(StreamCoverage))
        lxd.send(event("logging", 0, "again"))
        assert rest(signals) == ["again"]
    assert list(map(type, between)) == [StreamFailure, StreamCoverage]  # The same refusal twice is told once.
    assert between[-1].since - before[-2].until >= 0.2


class Scripted:
    """A socket that gives each of `script` after so many seconds of a clock of its own."""

    opened_at = now = 0.0
    projects, checked_until = frozenset(), float("inf")

    def __init__(self, *script):
        self.script = iter(script)

    def receive(self, _timeout):
        seconds, messages = next(self.script)
        self.now += seconds
        if messages is EOFError:
            raise EOFError
        return messages


@pytest.mark.parametrize(
    ("script", "heard"),
    [
        pytest.param([(3, []), (3, None), (1, EOFError)], 7, id="a hang-up"),
        pytest.param([(3, []), *[(1, None)] * 40], 3, id="a cut cable"),
        pytest.param([(3, []), (86400, []), (1, None), (1, [])], 3, id="a clock that was set"),
        pytest.param([(3, []), (20, [b"{}"]), (0, [b"{}"]), (0, EOFError)], 3, id="dropped in a stall"),
        pytest.param([(3, []), (6, [b"{}"]), (1, None), (1, []), (1, EOFError)], 12, id="a stall that LXD bore"),
    ],
)
def test_it_claims_only_the_time_in_which_nothing_can_have_been_lost(monkeypatch, script, heard):
    stream, signals = Scripted(*script), []
    monkeypatch.setattr(member_module.time, "time", lambda: stream.now)
    with pytest.raises(ServerError):
        signals.extend(member_module.signals(stream, "none", lambda: False))
    assert signals[-1] == StreamCoverage("none", 0, heard)


@pytest.fixture
def cluster(tmp_path):
    """Members `a` and `b` have the cluster's certificate, and `c` has another."""
    own, other = Pair(tmp_path / "cluster"), Pair(tmp_path / "other")
    world = World()
    lxd = FakeLxd(world.state, "tls/root-laptop")
    lxd.contents.server = type(world.state.server)("6.9", world.state.server.extensions, "", own.fingerprint)
    addresses = {}
    with ExitStack() as stack:
        pairs = {"a": own, "b": own, "c": other}
        members = {x: stack.enter_context(on_https(pair, lxd, name=x, cluster=addresses)) for x, pair in pairs.items()}
        addresses.update({name: member.address for name, member in members.items()})
        environ = https_environ(tmp_path / "lxc", members["a"].address) | {"LXD_AUTH_BEARER_TOKEN": "token"}
        (tmp_path / "lxc/servercerts").mkdir()
        shutil.copy(own.crt_file, tmp_path / "lxc/servercerts/lab.crt")
        yield members, environ


def test_each_event_of_a_cluster_comes_once_and_a_stranger_gets_no_token(cluster):
    members, environ = cluster
    with listener(environ) as signals:
        states = {}
        first = until(signals, lambda one: len(states.update({one[0]: one}) or states) == 4)
        assert first[0] == MemberList(("a", "b", "c"), first[0].at)
        assert (type(states["b"]), type(states["c"])) == (StreamCoverage, StreamFailure)
        assert "not the certificate of the cluster" in str(states["c"].cause)
        for name in "ab":
            members[name].send(*(event("lifecycle", 0, {"location": name, "of": x}, x) for x in "abc"))
        assert sorted(one["of"] for one in rest(signals)) == ["a", "b", "c"]
    assert members["b"].subscriptions[0][1]["Authorization"] == "Bearer token"
    assert members["c"].subscriptions == []


def test_a_member_that_joins_is_heard_and_one_that_leaves_is_dropped(cluster):
    members, environ = cluster
    addresses = members["a"].cluster
    joiner = addresses.pop("b")
    with listener(environ) as signals:
        until(signals, is_a(StreamCoverage, "a"))
        addresses["b"] = joiner
        del addresses["c"]
        members["a"].send(event("lifecycle", 0, {"action": "cluster-member-added"}, "a"))
        found = until(signals, is_a(StreamCoverage, "b"))
    assert [one.members for one in found if isinstance(one, MemberList)] == [("a", "b")]


def test_the_stream_takes_the_proxy_that_other_requests_do(tmp_path):
    from lxauth.lxd.stream.websocket import StreamClient

    with serving() as proxy:
        environ = https_environ(tmp_path, "https://lxd.invalid:8443") | {"LXD_AUTH_BEARER_TOKEN": "token"}
        environ["HTTPS_PROXY"] = proxy.address.replace("https", "http")
        like = Client(find_remote(None, environ), environ)
        for place in ((), ("https://member.invalid:8443", "ab" * 32)):
            with closing(StreamClient(like, *place)) as client, pytest.raises(ServerError, match="proxy"):
                client.open("/1.0/events")
    assert [target for _, target in proxy.requests] == ["lxd.invalid:8443", "member.invalid:8443"]


@pytest.fixture
def viewed(tmp_path):
    """A server over HTTPS for a fine-grained caller. `projects` has the names that it lists."""
    pair = Pair(tmp_path / "server")
    with on_https(pair, FakeLxd(World().state, "tls/root-laptop")) as member:
        member.environ = https_environ(tmp_path / "lxc", member.address) | {"LXD_AUTH_BEARER_TOKEN": "token"}
        (tmp_path / "lxc/servercerts").mkdir()
        shutil.copy(pair.crt_file, tmp_path / "lxc/servercerts/lab.crt")
        member.projects = ["default"]
        yield member


def request(line):
    method, url = line.split()
    return logged(0, ("tls", "somebody"), "Handling API request", method=method, url=url)


def spans(signals):
    """The end of each span among the signals, by its start."""
    return {one.since: one.until for one in signals if isinstance(one, StreamCoverage)}


def to_the_end(signals):
    signals.stop()
    return list(filter(None, signals))


def test_case_106_each_event_comes_once_while_two_connections_overlap(viewed, monkeypatch):
    monkeypatch.setattr(renewal, "_OVERLAP_SECONDS", 60)
    early, twice, late, withheld = (event("logging", 0, text) for text in ("early", "twice", "late", "withheld"))
    with listener(viewed.environ) as signals:
        viewed.send(request("POST /1.0/projects?project=default"))
        found = until(signals, is_a(Events))
        viewed.projects.append("new one")
        found += until(signals, is_a(ProjectsChanged))
        eventually(lambda: len(viewed.streams) == 2)
        viewed.send(early, twice, twice, late, to=0)
        viewed.send(twice, withheld, twice, request("POST /1.0/instances?project=new+one"), to=1)
        monkeypatch.setattr(renewal, "_OVERLAP_SECONDS", 0.5)
        eventually(lambda: len(viewed.streams) == 1)
        viewed.send(late)
        found += to_the_end(signals)
    texts = [json.loads(one)["metadata"] for signal in found if isinstance(signal, Events) for one in signal.messages]
    assert sorted(text for text in texts if isinstance(text, str)) == ["early", "late", "twice", "twice", "withheld"]
    assert (len(spans(found)), len(viewed.subscriptions)) == (1, 2)


@pytest.mark.parametrize(
    ("projects", "line", "span_count"),
    [
        (["default", "new"], "POST /1.0/instances?project=new", 2),
        (["default", "new"], "PATCH /1.0/projects/new", 2),
        (["renamed"], "POST /1.0/projects/default", 2),
        (["default", "new"], "POST /1.0/instances?project=mistyped", 1),
    ],
)
def test_case_106_a_write_to_a_project_that_was_not_heard_is_not_claimed(viewed, projects, line, span_count):
    with listener(viewed.environ) as signals:
        viewed.projects, began = projects, time.time()
        viewed.send(request(line))
        ended = time.time()
        heard = spans(until(signals, is_a(ProjectsChanged)) + to_the_end(signals))
    assert len(heard) == span_count
    assert any(since <= began and ended <= end for since, end in heard.items()) is (span_count == 1)


def test_case_106_a_write_while_the_new_connection_opens_is_not_claimed(viewed):
    sent_at = []

    def write_meanwhile(_url):
        sent_at.append(time.time())
        viewed.send(request("POST /1.0/instances?project=new"))

    with listener(viewed.environ) as signals:
        viewed.projects, viewed.refusal = ["default", "new"], write_meanwhile
        viewed.send(request("POST /1.0/projects"))
        heard = spans(until(signals, is_a(ProjectsChanged)) + to_the_end(signals))
    assert [since <= sent_at[0] <= end for since, end in heard.items()] == [False, False]


def test_case_106_no_time_is_claimed_while_the_new_connection_is_refused(viewed):
    with listener(viewed.environ) as signals:
        viewed.refusal = lambda url: 503
        viewed.projects = ["default", "new"]
        viewed.send(request("POST /1.0/instances?project=new"))
        sent_at = time.time()
        eventually(lambda: len(viewed.subscriptions) >= 3)
        viewed.send(event("logging", 0, "still heard"))
        found = to_the_end(signals)
    assert [end < sent_at for end in spans(found).values()] == [True]
    assert sum(len(one.messages) for one in found if isinstance(one, Events)) == 2


def test_case_106_a_request_to_one_member_renews_the_stream_of_each(cluster):
    members, environ = cluster
    with listener(environ) as signals:
        until(signals, is_a(StreamCoverage, "b"))
        members["a"].projects = members["b"].projects = ["new"]
        members["a"].send(request("POST /1.0/projects") | {"location": "a"})
        until(signals, is_a(ProjectsChanged, "b"))
    assert len(members["b"].subscriptions) == 2


def test_case_106_a_trusted_certificate_hears_all_on_one_connection(viewed):
    viewed.lxd.log_in_as("tls/old-admin")
    with listener(viewed.environ) as signals:
        viewed.projects.append("new")
        viewed.send(request("POST /1.0/projects"), request("POST /1.0/instances?project=new"))
        assert len(spans(to_the_end(signals))) == 1
    assert len(viewed.subscriptions) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="LXD runs only on Linux")
def test_case_107_nothing_is_sent_to_a_socket_that_would_start_lxd(lxd, tmp_path):
    (tmp_path / "devlxd").mkdir()
    client = Client(find_remote(None, lxd.environ), lxd.environ)

    def start():
        (tmp_path / "devlxd/sock").unlink(missing_ok=True)
        return socket.create_server(str(tmp_path / "devlxd/sock"), family=socket.AF_UNIX)

    with start() as for_instances, EventListener(client) as signals:
        for_instances.close()  # Its file stays, as after a kill.
        lxd.hang_up()
        lxd.lxd.requests.clear()
        until(signals, lambda one: isinstance(one, StreamFailure) and "is stopped" in str(one.cause))
        with pytest.raises(ServerError, match="is stopped"):
            client.get("/1.0")
        assert (lxd.lxd.requests, len(lxd.subscriptions)) == ([], 1)
        with start():
            until(signals, is_a(StreamCoverage))
    with closing(client):
        assert client.get("/1.0")["auth"] == "trusted"  # Any other command starts it, as `lxc` does.
