"""Fills a throwaway daemon with a named world."""

from tests.lab import estate
from tests.lab.access import Access, scatter, team


def world(lxd, name):
    """`team` is a small company on a standalone server. A number seeds random grants on a one-member cluster."""
    estate.build(lxd, clustered=name != "team")
    access = Access(lxd)
    if name == "team":
        team(access)
    else:
        scatter(access, int(name))
    return access
