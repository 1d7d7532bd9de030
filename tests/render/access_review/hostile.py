"""Names that would be code in a page, a shell, a spreadsheet or Markdown, if they were not escaped."""

from lxauth.state import principals
from tests.support.worlds import World

GROUPS = (
    '"><img src=x onerror=window.owned=1>',
    "'; touch owned; '",
    "$(touch owned) `touch owned`",
    "--force",
    "two\nlines; touch owned",
    "=cmd|a [b](c) \u202eevil é",
)
PEOPLE = ("</script><script>window.owned=1</script>", "x\ntouch owned #", "{{ 7 * 7 }} " + "w" * 120)
PROJECT = "<b onclick=window.owned=1>&amp;"


def hostile_world():
    world = World().add("project", PROJECT, project="").add("instance", *GROUPS[:3], project=PROJECT)
    project = world.state.project(PROJECT)
    for name in GROUPS:
        world.group(name, (project, "operator"))
    for name in PEOPLE:
        world.identity(name, *GROUPS)
    world.idp_group(GROUPS[0], GROUPS[0])
    return world.identity("<i>@example.com", kind=principals.OIDC, idp_groups=(GROUPS[0],))
