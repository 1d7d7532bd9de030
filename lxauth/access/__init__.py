"""Decides who may do what: the authorizer, the actor, routes, and the gains and losses between two states."""
