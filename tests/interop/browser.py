"""Chromium on the console. Set SCREENSHOTS to a folder to get a picture of each page that is inspected."""

import os
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

AXE = (Path(os.environ["NODE_MODULES"]) / "axe-core/axe.min.js").read_text()
RULES = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "best-practice"]
WIDTHS = {"narrow": 320, "wide": 1280}


class Browser:
    def __init__(self, stack, locale="en-GB", scripts=True):
        chromium = stack.enter_context(sync_playwright()).chromium
        browser = chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
        stack.callback(browser.close)
        self.page, self.complaints = browser.new_page(locale=locale, java_script_enabled=scripts), []
        self.page.set_default_timeout(60_000)
        self.page.on("dialog", lambda dialog: (self.complaints.append(dialog.message), dialog.dismiss()))
        self.page.on("console", lambda line: "Security Policy" in line.text and self.complaints.append(line.text))
        self.page.on("request", lambda it: it.url.startswith("http://127.0.0.1:") or self.complaints.append(it.url))

    def text(self):
        return self.page.locator("main").inner_text()

    def follow(self, role, name):
        with self.page.expect_navigation():
            self.page.get_by_role(role, name=name).first.click()

    def search(self, text):
        self.page.get_by_role("searchbox").fill(text)
        with self.page.expect_navigation():
            self.page.keyboard.press("Enter")

    def inspect(self, name, *expected):
        """The page has these texts, passes axe-core and fits, at both widths, and holds no foreign markup."""
        for text in expected:
            assert text in self.text(), name
        self.page.evaluate(AXE)
        for shape, width in WIDTHS.items():
            self.page.set_viewport_size({"width": width, "height": 600})
            self.page.evaluate("document.querySelectorAll('details').forEach((it, n) => it.open = n == 0)")
            found = self.page.evaluate("tags => axe.run({runOnly: tags})", RULES)
            violations = [(it["id"], [node["html"] for node in it["nodes"][:3]]) for it in found["violations"]]
            assert found["passes"] and not violations, (name, shape, violations)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width, (name, shape)
            if folder := os.environ.get("SCREENSHOTS"):
                self.page.evaluate("document.querySelectorAll('details').forEach(it => it.open = false)")
                self.page.screenshot(path=f"{folder}/{name}-{shape}.png", full_page=True, caret="initial")
        assert self.page.locator("script, main img, [onerror]").count() == 0, name
        assert "\u202e" not in self.text() and not self.complaints, (name, self.complaints)
