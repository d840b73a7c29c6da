"""Opening a page in a browser, which must neither complain nor fetch anything."""

import json
import re
from contextlib import contextmanager
from pathlib import Path

HOSTILE = "</script><img src=x onerror=alert(1)> \"$5% to $10%\" 'a' ${x}"


@contextmanager
def opened(browser, path):
    page, trouble = browser.new_page(viewport={"width": 1250, "height": 1900}), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on(
        "request",
        lambda r: (
            r.url == path.as_uri() or r.url.startswith(("data:", "blob:")) or trouble.append(r.url)
        ),
    )
    page.goto(path.as_uri())
    try:
        page.wait_for_selector("body[data-ready]")
        yield page
    finally:
        page.close()
        assert not trouble


def data_of(path):
    """What a page shows, with no browser."""
    return json.loads(re.search(r'id="data">(.*?)</script>', Path(path).read_text("utf-8"))[1])


def findings_of(path):
    return [finding["text"] for finding in data_of(path)["findings"]]
