"""Words the parts of a review that every format shares: its title, each person's access, and what changed."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timezone

from lxauth.questions.review.answer import Person, PersonChange, Review, ReviewRow, Via
from lxauth.render.plain_access import plain_phrases
from lxauth.text import times
from lxauth.text.spelling import and_joined


def title(review: Review) -> str:
    """Return the review's title, which names its server, and its project if it covers only one."""
    scope = f"server {review.server}" if review.server else "the server"
    if review.project is not None:
        scope = f"project {review.project} on {scope}"
    return f"Access review of {scope}"


def subtitle(review: Review) -> str:
    """Return the line that gives LXD's version, and when the server was read."""
    return f"LXD {review.version}, as read by lxauth on {minute(review.taken_at)}"


def place_text(person: Person, row: ReviewRow) -> str:
    """Return where a row applies: its project, `(everywhere)`, `(server)`, or `-` for no access."""
    if row.project is not None:
        return row.project
    if row.administrator or person.may_be_administrator:
        return "(everywhere)"
    return "(server)" if row.routes else "-"


def can_text(person: Person, row: ReviewRow) -> str:
    """Return what a row lets the person do, such as `see, run; perhaps enter`, `everything` or `no access`."""
    if row.administrator:
        return "everything"
    parts = []
    if sure := row.sure_words:
        parts.append(", ".join(sure))
    if unsure := row.unsure_words:
        parts.append(f"perhaps {', '.join(unsure)}")
    if parts:
        return "; ".join(parts)
    if row.routes:
        return "other rights"
    if person.takeover:
        return "nothing but a path to the server"
    return "not known" if person.unknown else "no access"


def path_texts(row: ReviewRow) -> list[str]:
    """Return a line for each kind of path that the row has, such as `by a path: can read volume data, from a copy`."""
    return [f"by a path: {sentence}" for sentence in row.paths]


def via_text(via: Via) -> str:
    """Return how a person gets some access: the group, with any IdP group that leads to it, or else the credential."""
    if via.group is None:
        return via.credential
    if via.idp_group is None:
        return f"group {via.group}"
    source = f"IdP group {via.idp_group}" if via.idp_group else "an IdP group"
    return f"group {via.group}, from {source}"


def administrator_text(person: Person) -> str:
    """Return how the person is an administrator, or may be one, or can take the server. Else it is empty."""
    if person.administrator:
        return f"by {and_joined([via_text(via) for via, _ in person.rows[0].routes])}"
    if person.may_be_administrator:
        return "may be one; that is not known"
    return takeover_text(person)


def takeover_text(person: Person) -> str:
    """Return how the person can become an administrator or take over the host, or "" if they cannot."""
    takeover = person.takeover
    if takeover is None:
        return ""
    if takeover.granting_right:
        return f"can make themselves an administrator, by holding {takeover.granting_right}"
    return f"{takeover.text}, and so read every project"


def remarks(person: Person) -> Iterator[str]:
    """Yield what a person's rows do not say: a way to take the server, a barred login, and what is unknown."""
    if person.takeover:
        yield takeover_text(person)
    if person.refusal:
        yield f"cannot log in: {person.refusal}"
    if person.withheld and person.withheld[0].administrator:
        yield "if they could log in, they would be an administrator"
    elif person.withheld:
        access = "; ".join(f"{can_text(person, row)} in {place_text(person, row)}" for row in person.withheld)
        yield f"if they could log in, they would have: {access}"
    yield from person.unknown


def change_phrases(review: Review, change: PersonChange) -> Iterator[tuple[str, str]]:
    """Yield what changed for a person, as pairs of a kind and a phrase. The kind is `gained`, `lost`, or empty."""
    for kind, batches in (("gained", change.gains), ("lost", change.losses)):
        if batches:
            for phrase in plain_phrases(review.model, kind == "gained", batches):
                yield kind, phrase
    for event in change.events:
        yield "", event


def change_texts(review: Review, change: PersonChange) -> list[str]:
    """Return what changed for a person as lines of text: `gained: ...`, `lost: ...`, and any other events."""
    return [f"{kind}: {phrase}" if kind else phrase for kind, phrase in change_phrases(review, change)]


def dates(person: Person) -> Iterator[tuple[str, str]]:
    """Yield a label and a date for the person's last login, last sighting and expiry, where they are known."""
    moments = {"last login": person.last_login, "last seen": person.last_seen, "expires": person.expires_at}
    return ((label, day(moment)) for label, moment in moments.items() if moment)


def day(moment: datetime | None) -> str:
    """Return the date in UTC as `YYYY-MM-DD`, or an empty string for None."""
    return moment.astimezone(timezone.utc).date().isoformat() if moment else ""


def minute(moment: datetime) -> str:
    """Return the date and time to the minute, followed by `UTC`."""
    return f"{times.format_minute(moment)} UTC"
