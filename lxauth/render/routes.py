"""Gives a route its JSON, for `why` and `who`."""

from lxauth.access.routes import Route, group_label, route_text
from lxauth.render.formats import entity_record
from lxauth.text.records import Record


def route_record(route: Route) -> Record:
    """Return a route as JSON: the groups that it passes, the grant that it ends in, and what that grant implies."""
    return {
        "via": [group_label(group) for group in route.through],
        "entity": entity_record(route.steps[0].entity),
        "entitlement": route.steps[0].relation,
        "tuple": route.stored._asdict(),
        "implies": [step.relation for step in route.steps[1:]],
        "text": route_text(route),
    }
