"""An OpenFGA store that mirrors LXD, and the engine that asks it."""
