"""The README's picture of a review. It needs Chromium: `python -m docs.scripts.review_picture`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from docs.scripts.examples import ROOT
from tests.support.browser import chromium

with tempfile.TemporaryDirectory() as folder, chromium() as browser:
    review = Path(folder, "review.html")
    subprocess.run([sys.executable, "-m", "lxauth", "review", "--demo", "-q", "-o", review], check=True)
    page = browser.new_page(viewport={"width": 1100, "height": 1500})
    page.goto(review.as_uri())
    last = page.locator("#map tr", has_text="oidc/fay").bounding_box()
    page.screenshot(
        path=ROOT / "docs/review.png", clip={"x": 0, "y": 0, "width": 1100, "height": last["y"] + last["height"]}
    )
