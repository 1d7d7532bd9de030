"""The events that LXD would send for a request, and a recorder that is fed them on a clock of its own."""

import json
from contextlib import closing
from datetime import datetime, timezone
from urllib.parse import parse_qsl

from lxauth.activity.recording.file import read_recording
from lxauth.activity.recording.recorder import Recorder
from lxauth.activity.recording.tracking import reading_of
from lxauth.activity.recording.writer import RecordingFile
from lxauth.simulation.api.handler import requirements_of_request
from lxauth.simulation.api.request import Request
from lxauth.state.entity import SERVER
from lxauth.state.needs import Needs
from lxauth.state.stream_signals import Events, MemberList, StreamCoverage
from tests.support.worlds import inspector_of

DAY = 86400


def event(type, time, metadata, member="none"):
    stamp = datetime.fromtimestamp(time, timezone.utc).isoformat()
    return {"type": type, "timestamp": stamp, "location": member, "metadata": metadata}


def logged(time, who, message, member="none", **context):
    """`who` is a protocol and an identifier."""
    context |= {"protocol": who[0], "username": who[1]}
    return event("logging", time, {"message": message, "level": "debug", "context": context}, member)


def lifecycle(time, who, action, source, member="none", **context):
    requestor = {"requestor": {"protocol": who[0], "username": who[1]}} if who else {}
    return event("lifecycle", time, {"action": action, "source": source, "context": context, **requestor}, member)


def caller(context, subject):
    identity = context.subjects.identity(subject)
    return identity.kind.method, identity.identifier


def request_events(context, subject, request, time):
    """Of `GET /1.0` and then `request`, which is `METHOD URL`. Its checks stop at the first that fails."""
    who, actor = caller(context, subject), context.actor(subject)
    method, url = request.split()
    path, _, query = url.partition("?")
    demands = requirements_of_request(context.names, Request(method, path, dict(parse_qsl(query))))
    lines = [("Handling API request", {"method": "GET", "url": "/1.0"})]
    is_checked = actor.power == "groups"

    def check(entitlement, url, passes):
        about = {"entitlement": entitlement, "entity_url": url}
        lines.append(("Checking OpenFGA relation", about))
        if not passes:
            lines.append(("Access denied", about))
        return passes

    if is_checked:
        check("can_edit", "/1.0", context.embedded.check(actor.principal, "can_edit", SERVER))
    lines.append(("Handling API request", {"method": method, "url": url}))
    for need in demands.requirements if is_checked else ():
        entity, through = need.target.entity, need.target.through
        named = entity._replace(project=through.name) if through else entity
        if not check(need.entitlement, named.url, context.authorizer.verdict(actor, *need[:2])):
            break
    else:
        if demands.listing and is_checked:
            lines.append(
                ("Listing related objects for user", {"entitlement": "can_view", "entity_type": demands.listing.type})
            )
    return [logged(time + index / 1000, who, message, **about) for index, (message, about) in enumerate(lines)]


class Tape:
    """Makes a recording as `record` would have, in no time. Leaving the block writes it."""

    def __init__(self, path, state, start, members=("none",)):
        self.path, self.now, self.members = path, float(start), members
        self._file = RecordingFile(path)
        self._recorder = Recorder(read_recording(path))
        self._recorder.add_signal(MemberList(members, self.now), 0)
        self._since = dict.fromkeys(members, self.now)
        self.read(state)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.wait(0)
        self._recorder.release_held(0, is_last=True)
        with closing(self._file):
            assert self._file.write(self._recorder.unwritten_rows())

    def read(self, state, meanwhile=lambda: None):
        """The server's access is now this."""
        self.context = inspector_of(state).session.context(Needs())
        self._recorder.begin_reading()
        meanwhile()
        self._recorder.add_reading(reading_of(self.context), self.now, self.now + 0.01)
        self.wait(1)

    def wait(self, seconds, without=()):
        """`without` has the members that are not heard meanwhile."""
        self.now += seconds
        self._since |= dict.fromkeys(without, self.now)
        for member, since in self._since.items():
            self._recorder.add_signal(StreamCoverage(member, since, self.now), 0)

    def send(self, *events):
        self._recorder.add_signal(Events(self.members[0], [json.dumps(one).encode() for one in events]), 0)
        self.wait(1)

    def work(self, subject, *requests):
        for request in requests:
            self.send(*request_events(self.context, subject, request, self.now))
            self.wait(40)

    def edit(self, subject, action, source, state=None, **context):
        """Somebody changes access, and then it is `state`."""
        who = ("unix", "root") if subject == "root" else subject and caller(self.context, subject)
        self.send(lifecycle(self.now, who, action, source, **context))
        if state:
            self.read(state)
