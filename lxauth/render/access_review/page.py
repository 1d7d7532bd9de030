"""A review as one HTML file that asks for nothing outside itself."""

from __future__ import annotations

import re
from base64 import b64encode
from collections import Counter
from functools import cache
from hashlib import sha256
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from lxauth.questions.review.answer import Review
from lxauth.render.access_review import wording as w
from lxauth.render.access_review.layout import Layout
from lxauth.state.inventory import grouped
from lxauth.text.notes import NoteKind
from lxauth.text.spelling import and_joined, counted, printable

_TEMPLATES = Path(__file__).with_name("templates")
_FIRST_SCRIPT = Markup('document.documentElement.className = "scripted"')
"""Runs before the page is drawn, so that a long list is never laid out whole."""
_QUOTED = re.compile("`([^`]+)`")
_CAPITALS = {"idp": "IdP", "ca": "CA"}


def review_page(review: Review, details: bool = False) -> str:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"day": w.day, "minute": w.minute, "counted": counted, "and_joined": and_joined}
    environment.filters |= {"sentence": _sentence, "rule_title": _rule_title}
    shared = {"w": w, "layout": Layout(review), "described": w.Describer(), "details": details}
    parts = environment.get_template("parts.html").make_module(shared)
    environment.filters |= {name: cache(getattr(parts, name)) for name in ("label", "attributes", "place")}
    style, script = _joined("page.css"), _joined("shared.js", "filters.js", "cards.js", "marks.js")
    page = environment.get_template("page.html").render(
        shared,
        review=review,
        findings=grouped(((one.severity, one.rule), one) for one in review.findings),
        severities=Counter(one.severity for one in review.findings),
        command_kind=NoteKind.COMMAND,
        style=style,
        script=script,
        first_script=_FIRST_SCRIPT,
        policy=f"default-src 'none'; style-src {_digest(style)}; base-uri 'none'; form-action 'none'; "
        f"script-src {_digest(_FIRST_SCRIPT)} {_digest(script)}",
    )
    return page.encode("ascii", "xmlcharrefreplace").decode() + "\n"  # So that no locale or mail program can spoil it.


def _joined(*names: str) -> Markup:
    return Markup("\n".join((_TEMPLATES / name).read_text("ascii") for name in names))


def _visible(value: object) -> object:
    """A name must not hide its characters, or turn the text around it."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _sentence(text: str) -> Markup:
    """A message of the terminal, for a page. A name or command at its start stays as it is."""
    first = text.partition(" ")[0]
    text = text[0].upper() + text[1:] if first.isalpha() and first != "lxauth" else text
    parts = _QUOTED.split(printable(text.removesuffix(".") + "."))
    return Markup().join(Markup("<code>{}</code>").format(part) if n % 2 else part for n, part in enumerate(parts))


def _rule_title(rule: str) -> str:
    return " ".join(_CAPITALS.get(word, word) for word in rule.capitalize().split("-"))


def _digest(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
