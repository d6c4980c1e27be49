"""The pages in a real browser, at the size of a phone and of a desktop."""

import json
import os
import re
import shutil
import subprocess

import pytest

import num_ics

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), ""
)
SCREENS = [(380, 740), (1400, 800)]
MEASURE = """
<pre id="out"></pre>
<script>
const measure = frame => {
  const page = frame.contentDocument, root = page.documentElement;
  const bottom = selector => page.querySelector(selector).getBoundingClientRect().bottom;
  page.querySelectorAll("details").forEach(details => details.open = true);
  return {
    name: frame.name,
    overflow: root.scrollWidth - root.clientWidth,
    images: [...page.images].map(image => image.complete && image.naturalWidth > 0),
    narrowest: Math.min(...[...page.images].map(image => image.width)),
    answers_end: bottom(".findings") / frame.height,
    chart_end: bottom(".opening img") / frame.height,
    scripts: page.scripts.length,
  };
};
const all = () => [...document.querySelectorAll("iframe")];
onload = () => out.textContent = JSON.stringify(all().map(measure));
</script>
"""


@pytest.mark.skipif(not BROWSER, reason="there is no Chromium on PATH")
def test_pages_fit_the_screen_and_a_study_answers_on_the_first(
    study, plan, crowd, stocked, waves, tmp_path
):
    frames, shipping = [], num_ics.plan(waves, progress=False)
    results = {"study": study, "plan": plan, "crowd": crowd, "stock": stocked, "ship": shipping}
    for name, result in results.items():
        num_ics.write_report(result, tmp_path / f"{name}.html")
        frames += [
            f'<iframe name="{name}" src="{name}.html" width="{width}" height="{height}"></iframe>'
            for width, height in SCREENS
        ]
    harness = tmp_path / "harness.html"
    harness.write_text("".join(frames) + MEASURE)
    command = [
        BROWSER,
        *["--headless", "--disable-gpu", "--no-first-run", "--hide-scrollbars"],
        *["--disable-background-networking", "--disable-component-update", "--disable-sync"],
        *["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"],
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
        *[f"--user-data-dir={tmp_path / 'profile'}", "--allow-file-access-from-files"],
        *["--dump-dom", harness.as_uri()],
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    pages = json.loads(re.search('<pre id="out">(.*?)</pre>', dom)[1])

    assert len(pages) == len(frames)
    for page in pages:
        assert page["overflow"] == page["scripts"] == 0, page
        assert len(page["images"]) >= 3, page
        assert all(page["images"]), page
        assert page["narrowest"] >= 240, page
        assert page["answers_end"] <= 1, page
        assert page["name"] != "study" or page["chart_end"] <= 1, page
