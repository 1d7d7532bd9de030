"""Answers `history` from a recording alone: who changed access and who used it.

`catalog.py` names what was recorded, and `events.py` turns its rows into changes. `topic.py` picks those that a
question is about, `sentences.py` says them, and `undo.py` reverses them. `uses.py` reads the uses, and `answer.py` puts
it all together. `lost.py` is what `why` asks of a recording.
"""
