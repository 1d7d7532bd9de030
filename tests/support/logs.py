"""Events as LXD sends them, and the forms in which they are saved. Nothing here comes from lxauth."""

import json
import re
from datetime import datetime, timezone
from urllib.parse import parse_qs

import yaml

START = 1_790_000_000
AGENT = "LXD 6.9 (Linux; x86_64) (cookiejar)"
CLUSTER = "01a2ab17-0000-7000-8000-94d99d76e9ff"
_BARE = re.compile(r"[\w./@^+-]*", re.ASCII).fullmatch


def stamp(time, decimals=True):
    text = datetime.fromtimestamp(time, timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%f")
    return (text.rstrip("0").rstrip(".") if decimals else text[:19]) + "Z"


class Script:
    """What one server sends, request by request. A caller is `PROTOCOL/IDENTIFIER`."""

    def __init__(self, has_security=True, member="none", start=START):
        self.events, self.has_security, self.member, self.time, self._port = [], has_security, member, start, 40000

    def emit(self, type, metadata):
        self.time += 0.004
        self.events.append({"type": type, "timestamp": stamp(self.time), "metadata": metadata, "location": self.member})

    def log(self, level, message, **context):
        self.emit("logging", {"message": message, "level": level, "context": context})

    def request(self, caller, line, *checks):
        """A check is `+ENTITLEMENT URL` if it passes, `-ENTITLEMENT URL` if not, and `*ENTITLEMENT TYPE` for a list."""
        protocol, username = caller.split("/", 1)
        method, url = line.split(" ", 1)
        who, self._port = {"protocol": protocol, "username": username}, 40000 + (self._port + 1) % 20000
        address = f"127.0.0.1:{self._port}"
        self.log("debug", "Handling API request", ip=address, method=method, url=url, **who)
        for check in checks:
            entitlement, target = check[1:].split(" ", 1)
            fields = {"driver": "embedded-openfga", "entitlement": entitlement, **who}
            if check[0] == "*":
                self.log("debug", "Listing related objects for user", entity_type=target, **fields)
                continue
            is_double = check[0] == "-" and entitlement != "can_view" and target != "/1.0"
            for _ in range(2 if is_double else 1):
                self.log("debug", "Checking OpenFGA relation", entity_url=target, **fields)
            if check[0] == "-":
                is_quiet = (entitlement, target) == ("can_edit", "/1.0")
                self.log("debug" if is_quiet else "info", "Access denied", entity_url=target, http_code="403", **fields)
                if self.has_security and not is_quiet:
                    self._failed(f"authz_fail:{entitlement}:{target}", method, url, who | {"address": address})
        return self

    def _failed(self, name, method, url, requestor):
        path, _, query = url.partition("?")
        metadata = {"name": name, "level": "warning", "description": "Authorization denied"}
        metadata |= {"request_method": method, "request_path": path, "requestor": requestor | {"user_agent": AGENT}}
        self.emit("security", metadata | {key: value[0] for key, value in parse_qs(query).items() if key == "project"})

    def command(self, caller, line, *checks, project="web"):
        """With what `lxc` sends before it, for a caller who has no right on the server."""
        self.request(caller, "GET /1.0", "-can_edit /1.0")
        if not line.startswith("GET"):
            probes = ("*can_view_events project", "-can_view_operations /1.0", "-can_view_events /1.0")
            self.request(caller, f"GET /1.0/events?project={project}", f"+can_view /1.0/projects/{project}", *probes)
        self.request(caller, line, *checks)
        self.time += 1
        return self


def _logfmt(event, level, message, fields):
    pairs = [("level", level), ("msg", message), *sorted(fields.items())]
    quoted = (f"{key}={value if _BARE(value) else _go_quoted(value)}" for key, value in pairs)
    return f'time="{event["timestamp"][:19]}Z" {" ".join(quoted)}'


def _go_quoted(text):
    return json.dumps(text, ensure_ascii=False).replace("\\u001b", "\\x1b")


def daemon_line(event, pretty=False):
    metadata = event["metadata"]
    if event["type"] == "logging":
        return _logfmt(event, metadata["level"], metadata["message"], metadata["context"])
    fields = {key: value for key, value in metadata.items() if key not in ("level", "description", "requestor")}
    who = metadata["requestor"]
    if pretty:
        fields["requestor"] = f"{who['protocol']}/{who['username']} ({who['address']})"
    else:
        fields |= {f"requestor_{key}": value for key, value in who.items()}
        fields |= {"cluster_identifier": CLUSTER, "cluster_member": event["location"]}
    return _logfmt(event, metadata["level"], metadata["description"], fields)


def loki_entry(event):
    metadata = event["metadata"]
    moment = datetime.strptime(event["timestamp"][:19] + "+0000", "%Y-%m-%dT%H:%M:%S%z").timestamp()
    nanoseconds = f"{moment:.0f}{event['timestamp'][20:-1]:0<9}"
    if event["type"] == "logging":
        pairs = "".join(f'context-{key}="{value}" ' for key, value in sorted(metadata["context"].items()))
        return [nanoseconds, f'{pairs}level="{metadata["level"]}" {metadata["message"]}']
    who = metadata["requestor"]
    fields = {"appid": "lxd", "datetime": event["timestamp"], "event": metadata["name"]}
    fields |= {"request_method": metadata["request_method"], "request_uri": metadata["request_path"]}
    return [nanoseconds, json.dumps(fields | {"user_id": f"{who['protocol']}/{who['username']}"}, separators=",:")]


def from_level(level, events):
    levels = ("debug", "info", "warning")
    return [event for event in events if event["metadata"]["level"] in levels[levels.index(level) :]]


def with_prefix(event, tag):
    return f"Sep 21 {event['timestamp'][11:19]} host {tag}: {daemon_line(event)}"


def _lines(lines):
    return "".join(f"{line}\n" for line in lines)


def _loki_streams(events):
    by_type = {type: [loki_entry(one) for one in events if one["type"] == type] for type in ("logging", "security")}
    return [{"stream": {"app": "lxd", "type": type}, "values": values} for type, values in by_type.items()]


def journal_json(events, transport="stdout"):
    return _lines(json.dumps({"MESSAGE": daemon_line(one), "_TRANSPORT": transport}, separators=",:") for one in events)


FULL_FORMS = {
    "events": lambda events: _lines(json.dumps(one, separators=",:") for one in events),
    "monitor-json": lambda events: _lines(json.dumps(one, sort_keys=True) + "\n" for one in events),
    "monitor-yaml": lambda events: _lines(yaml.safe_dump(one) + "\n" for one in events),
    "monitor-pretty": lambda events: _lines(daemon_line(one, pretty=True) for one in events),
    "indented": lambda events: _lines(json.dumps(one, indent=2) for one in events),
    "debug": lambda events: _lines(map(daemon_line, events)),
}
"""They have the requests too."""
FORMS = {
    **FULL_FORMS,
    "stderr": lambda events: _lines(map(daemon_line, from_level("warning", events))),
    "journal": lambda events: _lines(with_prefix(one, "lxd.daemon[7]") for one in from_level("warning", events)),
    "journal-json": lambda events: journal_json(from_level("warning", events)),
    "syslog": lambda events: _lines(with_prefix(one, "lxd[9]") for one in from_level("info", events)),
    "newest-first": lambda events: _lines(with_prefix(one, "lxd[9]") for one in from_level("info", events)[::-1]),
    "loki-push": lambda events: _lines(
        json.dumps({"streams": _loki_streams([one])}) for one in from_level("info", events)
    ),
    "loki-reply": lambda events: json.dumps({"data": {"result": _loki_streams(from_level("info", events))}}),
    "logcli": lambda events: _lines(
        f'{one["timestamp"]} {{type="{one["type"]}"}} {loki_entry(one)[1]}' for one in from_level("info", events)
    ),
}
