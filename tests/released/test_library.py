"""Every name, argument and attribute that the released manual shows is still in the library."""

from functools import reduce

import pytest

import lxauth
from tests.released import library
from tests.released.pins import pinned

PINNED = pinned("library")


def broken_calls(released, today):
    """The released parameters that a caller can no longer rely on, and the new ones that it would have to give."""
    by_place = [word for word in released if not word.startswith("*")]
    moved = [word for place, word in enumerate(by_place) if not _serves(today[place : place + 1], word)]
    gone = [word for word in released if word not in by_place and not _serves([*today, *_as_keywords(today)], word)]
    names = {_name(word) for word in released}
    required = [word for word in today if _name(word) not in names and "=" not in word and word[:2] not in ("**", "*:")]
    return moved + gone + required


def _serves(candidates, word):
    """A required parameter may gain a default."""
    return any(word in (candidate, candidate.partition("=")[0]) for candidate in candidates)


def _as_keywords(words):
    return [f"*{word}" for word in words if word[0].isalpha()]


def _name(word):
    return word.partition("=")[0].lstrip("*:/")


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        ("a b=1 *c=2", ""),
        ("a=0 b=1 c=2 d=3 *e=4 **more", ""),
        ("x b=1 *c=2", "a x"),
        ("a new=0 b=1 *c=2", "b=1"),
        ("a b=5 *c=2", "b=1"),
        ("a *b=1 *c=2", "b=1"),
        ("a b=1", "*c=2"),
        ("a b=1 *c=2 *d", "*d"),
    ],
)
def test_adding_passes_and_any_other_change_would_be_noticed(today, broken):
    assert broken_calls(["a", "b=1", "*c=2"], today.split()) == broken.split()


def test_the_names():
    assert [name for name in PINNED["names"] if name not in lxauth.__all__ or not hasattr(lxauth, name)] == []


@pytest.mark.parametrize(("name", "base"), PINNED["errors"].items())
def test_an_error_is_caught_as_its_base(name, base):
    assert issubclass(getattr(lxauth, name), Exception if base == "Exception" else getattr(lxauth, base))


def test_the_verdicts():
    verdicts = [lxauth.Verdict.ALLOWED, lxauth.Verdict.DENIED, lxauth.Verdict.UNKNOWN]
    assert verdicts == list(map(str, verdicts)) == ["allowed", "denied", "unknown"]
    assert list(map(bool, verdicts)) == [True, False, False]


@pytest.mark.parametrize("name", PINNED["calls"])
def test_the_arguments(name):
    function = reduce(getattr, name.split("."), lxauth)
    assert broken_calls(PINNED["calls"][name], library.parameters_of(function)) == []


def test_the_attributes_of_each_answer(site):
    with site():
        answers = library.answers()
    lost = []
    for path, names in PINNED["attributes"].items():
        record = library.values_at(answers, path)[0]
        lost += [f"{path}.{name}" for name in names if not hasattr(record, name)]
    assert lost == []
