"""Changes access on LXD. Every write takes the same five steps:

1. Proposal   `proposals/` turns a command's words into a list of changes.
2. Preview    `preview.py` applies them in memory, and works out who gains and loses what.
              `preview_notes.py` adds what the gains and losses do not tell.
3. Guards     `guards/` objects to a write that is unsafe, or that LXD would refuse. `commit.py` enforces the
              objections, then reads the server again and stops if the preview no longer holds.
4. Send       `commit.py` sends the changes through `lxd/writer.py`.
5. Read back  `read_back.py` checks that the server now shows what the preview promised, and no more.

The first two steps change nothing, and a dry run ends after them. `drift/` compares the server with the preview, for
steps 3 and 5. To follow a write, start with `commit` in `commit.py`.
"""
