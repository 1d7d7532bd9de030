"""Renders a review as one HTML file that loads nothing from outside itself."""

from __future__ import annotations

import re
from base64 import b64encode
from collections import Counter
from functools import cache
from hashlib import sha256
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from lxauth.model.descriptions import noun
from lxauth.questions.review.answer import Review
from lxauth.render.access_review import wording
from lxauth.render.access_review.descriptions import MOST_NAMES, Descriptions, entity_names
from lxauth.render.access_review.layout import Layout
from lxauth.state.inventory import grouped
from lxauth.text.notes import NoteKind
from lxauth.text.spelling import and_joined, counted, printable
from lxauth.words.plain_words import MEANINGS

_TEMPLATES = Path(__file__).with_name("templates")
_FIRST_SCRIPT = Markup('document.documentElement.className = "scripted"')
"""Runs before the page is drawn, so that a long list is never laid out whole."""
_CELL_MACROS = ("cell_label", "cell_attributes", "cell_details")
_IN_BACKTICKS = re.compile("`([^`]+)`")
_ACRONYMS = {"idp": "IdP", "ca": "CA"}


def review_page(review: Review, details: bool = False) -> str:
    """Return the review as an HTML page with its style and scripts inside. `details` adds the entitlements' names."""
    environment = _environment()
    shared_variables = {
        "wording": wording,
        "meanings": MEANINGS,
        "layout": Layout(review),
        "descriptions": Descriptions(),
        "details": details,
    }
    # Many people have the same cell, so each macro becomes a filter that remembers its results.
    macros = environment.get_template("parts.html").make_module(shared_variables)
    environment.filters |= {name: cache(getattr(macros, name)) for name in _CELL_MACROS}

    style = _read_assets("page.css")
    script = _read_assets("shared.js", "filters.js", "cards.js", "marks.js")
    page = environment.get_template("page.html").render(
        shared_variables,
        review=review,
        findings_by_rule=grouped(((finding.severity, finding.rule), finding) for finding in review.findings),
        severities=Counter(finding.severity for finding in review.findings),
        command_kind=NoteKind.COMMAND,
        most_names=MOST_NAMES,
        style=style,
        script=script,
        first_script=_FIRST_SCRIPT,
        security_policy=_security_policy(style, script),
    )
    # In ASCII, no locale or mail program can spoil it.
    return page.encode("ascii", "xmlcharrefreplace").decode() + "\n"


def _environment() -> Environment:
    """Return a Jinja environment with the page's filters. It escapes every value, and fails on an unknown name."""
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printable_value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "and_joined": and_joined,
        "counted": counted,
        "day": wording.day,
        "entity_names": entity_names,
        "minute": wording.minute,
        "noun": noun,
        "rule_title": _rule_title,
        "sentence": _html_sentence,
        "thousands": "{:,}".format,
    }
    return environment


def _read_assets(*names: str) -> Markup:
    """Return the joined text of some style sheets or scripts in the templates' folder, marked as safe HTML."""
    return Markup("\n".join((_TEMPLATES / name).read_text("ascii") for name in names))


def _security_policy(style: str, script: str) -> str:
    """Return the Content-Security-Policy that allows the page's own style and scripts, and nothing else."""
    return (
        f"default-src 'none'; style-src {_hash_source(style)}; base-uri 'none'; form-action 'none'; "
        f"script-src {_hash_source(_FIRST_SCRIPT)} {_hash_source(script)}"
    )


def _hash_source(text: str) -> str:
    """Return the `'sha256-...'` by which a Content-Security-Policy allows an inline script or style."""
    digest = sha256(text.encode()).digest()
    return f"'sha256-{b64encode(digest).decode()}'"


def _printable_value(value: object) -> object:
    """Spell out the control and invisible characters of a plain string that a template prints. Leave other values.

    A name must not hide its characters, or reverse the text around it.
    """
    if isinstance(value, str) and not isinstance(value, Markup):
        return printable(value)
    return value


def _html_sentence(text: str) -> Markup:
    """Turn a terminal's message into HTML, with a capital, a full stop, and `<code>` in place of backticks.

    A name or command at its start gets no capital.
    """
    first_word = text.partition(" ")[0]
    if first_word.isalpha() and first_word != "lxauth":
        text = text[0].upper() + text[1:]
    parts = _IN_BACKTICKS.split(printable(text.removesuffix(".") + "."))  # The quoted ones are at the odd indexes.
    code = Markup("<code>{}</code>")
    return Markup().join(code.format(part) if index % 2 else part for index, part in enumerate(parts))


def _rule_title(rule: str) -> str:
    """Turn the name of an audit rule into a heading, with a capital and spaces for its hyphens."""
    return " ".join(_ACRONYMS.get(word, word) for word in rule.capitalize().split("-"))
