"""Reads failed logins from LXD's events, and counts them.

LXD 6.9 logs a refused certificate twice: as a security event, and as a request of an untrusted client. LXD 5.21 logs
only the second, and so does 6.9 for a client that shows no credential at all.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from lxauth.activity.events.entries import Requestor, event_time, text_field
from lxauth.activity.events.recent import RecentEvents
from lxauth.activity.events.tracker import HOLD_SECONDS
from lxauth.text.notes import StrEnum
from lxauth.text.records import Record

UNTRUSTED_MESSAGE = "Rejecting request from untrusted client"


class Credential(StrEnum):
    """What LXD says that the client of a failed login showed."""

    CERTIFICATE = "certificate"
    TOKEN = "token"
    UNKNOWN = "unknown"


CREDENTIAL_OF_EVENT = {"authn_login_fail": Credential.CERTIFICATE, "authn_token_reuse": Credential.TOKEN}


class LoginFailure(NamedTuple):
    """An entry saying that LXD did not accept a client as anybody."""

    time: float
    address: str
    """The client's address, without its port."""
    credential: Credential
    claimed: Requestor | None = None
    """Whom a token named. Nothing proves that it was theirs."""
    request: str = ""
    """The method and the path. Empty if the log does not say."""


class LoginTally(NamedTuple):
    """A number of equal failed logins: the latest of them, how many there were, and the time of the first."""

    latest: LoginFailure
    times: int
    first: float


def login_failure_of(event: Record) -> LoginFailure | None:
    """Return the failed login in a decoded event, or None if it has none, or lacks the time or the address."""
    metadata = event.get("metadata")
    if not isinstance(metadata, dict):
        return None
    if metadata.get("message") == UNTRUSTED_MESSAGE:
        failure = _from_logging(metadata)
    elif event.get("type") == "security":
        failure = _from_security(metadata)
    else:
        return None
    if failure is None:
        return None
    seconds = event_time(text_field(event, "timestamp"))
    return None if seconds is None else failure._replace(time=seconds)


def _from_logging(metadata: Record) -> LoginFailure | None:
    """Return the failed login, with no time yet, in the line about an untrusted client."""
    context = metadata.get("context")
    address = text_field(context, "ip") if isinstance(context, dict) else ""
    return LoginFailure(0, _without_port(address), Credential.UNKNOWN) if address else None


def _from_security(metadata: Record) -> LoginFailure | None:
    """Return the failed login, with no time yet, in a security event, or None if the event is about anything else."""
    credential = CREDENTIAL_OF_EVENT.get(text_field(metadata, "name").partition(":")[0])
    requestor = metadata.get("requestor")
    if credential is None or not isinstance(requestor, dict):
        return None
    address, username = text_field(requestor, "address"), text_field(requestor, "username")
    claimed = Requestor("bearer", username) if username else None
    if not address and not claimed:  # A token that comes from inside an instance has no address.
        return None
    path = text_field(metadata, "request_path").partition("?")[0]
    request = f"{text_field(metadata, 'request_method')} {path}".strip()
    return LoginFailure(0, _without_port(address), credential, claimed, request)


def _without_port(address: str) -> str:
    """Return an IPv4 or IPv6 address without the port and the brackets that it may have."""
    if address.startswith("["):
        return address[1:].partition("]")[0]
    return address.partition(":")[0] if address.count(":") == 1 else address


class LoginCounter:
    """Counts the failed logins that have the same address, credential and claim."""

    def __init__(self) -> None:
        self._tallies: dict[tuple[str, Credential, Requestor | None], LoginTally] = {}

    def add(self, tally: LoginTally) -> None:
        """Add failed logins to those that are counted."""
        key = _key(tally)
        if earlier := self._tallies.get(key):
            latest = tally.latest if tally.latest.time >= earlier.latest.time else earlier.latest
            tally = LoginTally(latest, earlier.times + tally.times, min(earlier.first, tally.first))
        self._tallies[key] = tally

    def add_overlapping(self, other: LoginCounter) -> None:
        """Take in the counts of another log of the same time. Of two counts of one thing, the higher is kept."""
        for key, tally in other._tallies.items():
            if key not in self._tallies or tally.times > self._tallies[key].times:
                self._tallies[key] = tally

    def __iter__(self) -> Iterator[LoginTally]:
        """Yield the tallies, less the lines about untrusted clients that only repeat a refused certificate."""
        for (address, credential, _), tally in self._tallies.items():
            repeated = self._tallies.get((address, Credential.CERTIFICATE, None))
            if credential is not Credential.UNKNOWN or repeated is None:
                yield tally
            elif tally.times > repeated.times:
                yield tally._replace(times=tally.times - repeated.times)


def _key(tally: LoginTally) -> tuple[str, Credential, Requestor | None]:
    """Return what the failed logins of one tally have in common."""
    return tally.latest.address, tally.latest.credential, tally.latest.claimed


class LoginQueue:
    """Holds a stream's failed logins back for a moment, so that the two records of one are given once."""

    def __init__(self) -> None:
        self._held: deque[tuple[float, LoginFailure]] = deque()
        """Each failed login, after the time of its arrival."""
        self._certificates = RecentEvents()
        """The addresses of the refused certificates whose second record has not been met."""

    def add(self, failure: LoginFailure) -> None:
        """Take in a failed login that has just arrived."""
        if failure.credential is Credential.CERTIFICATE:
            self._certificates.add(failure.address, failure.time)
        self._held.append((time.monotonic(), failure))

    def tick(self) -> list[LoginFailure]:
        """Return the failed logins that have waited long enough."""
        return self._release(time.monotonic() - HOLD_SECONDS)

    def flush(self) -> list[LoginFailure]:
        """Return all the failed logins that are still held."""
        return self._release(time.monotonic())

    def _release(self, arrived_by: float) -> list[LoginFailure]:
        """Remove and return the failed logins that had arrived by a time, but for the second records among them."""
        released = []
        while self._held and self._held[0][0] <= arrived_by:
            _, failure = self._held.popleft()
            if failure.credential is not Credential.UNKNOWN or not self._certificates.take(
                failure.address, failure.time
            ):
                released.append(failure)
        return released
