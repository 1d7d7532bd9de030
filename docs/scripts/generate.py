"""Writes everything that is generated: `python -m docs.scripts.generate`."""

import subprocess
import sys

from docs.scripts.examples import PAGES, ROOT, with_fresh_output
from docs.scripts.picture import picture
from docs.scripts.references import audit_page, commands_page, with_untried_commands

(ROOT / "docs/reference/commands.md").write_text(commands_page())
(ROOT / "docs/reference/audit.md").write_text(audit_page())
evidence = ROOT / "docs/reference/evidence.md"
evidence.write_text(with_untried_commands(evidence.read_text()))
(ROOT / "docs/why.svg").write_text(picture())
for shell, name in (("bash", "lxauth.bash"), ("zsh", "_lxauth"), ("fish", "lxauth.fish")):
    (ROOT / "completions" / name).write_bytes(
        subprocess.check_output([sys.executable, "-m", "lxauth", "completion", shell])
    )
for page in PAGES:
    page.write_text(with_fresh_output(page))
