"""An OpenFGA store that mirrors LXD, and the engine that asks it.

`contents.py` says what a store must hold, `status.py` whether it does, and `sync.py` makes it so. `engine.py` answers
questions from it. All of them speak to OpenFGA through `api.py`.
"""
