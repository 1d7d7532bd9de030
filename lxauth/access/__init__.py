"""The authorizer, and what every question shares: the actor, routes, and gains and losses."""
