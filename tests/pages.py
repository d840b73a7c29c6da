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
    data = data_of(path)
    return [*(" ".join(finding["sentences"]) for finding in data["findings"]), data["howToRead"]]


def told(start, text):
    """The estimate that follows some words in the findings, and the ends of its range."""
    number = r"(-?[\d.]*\d)"
    plain = text.replace("−", "-").replace(",", "")
    found = re.search(rf"{start.replace(',', '')} {number}[^.(]*\({number} to {number}\)", plain)
    return tuple(map(float, found.groups()))
