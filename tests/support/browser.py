"""Headless Chromium, kept off the network."""

import contextlib
import json
import os
import shutil

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def chromium():
    """A Selenium driver with an empty profile. Given both paths, Selenium downloads nothing."""
    webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium")
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in FLAGS + (["--no-sandbox"] if os.geteuid() == 0 else []):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        resize(session, 1280, 800)
        yield session


def resize(session, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    session.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def wait_for(session, condition):
    """The first true value of `condition()`."""
    from selenium.webdriver.support.wait import WebDriverWait

    return WebDriverWait(session, timeout=120, poll_frequency=0.05).until(lambda _: condition())


def requested_urls(session):
    """What pages have asked for since the last call."""
    events = [json.loads(entry["message"])["message"] for entry in session.get_log("performance")]
    sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
    return [event["params"]["request"]["url"] for event in sent]


def page_errors(session):
    """Script errors and policy violations since the last call; failed requests are left out."""
    entries = session.get_log("browser")
    return [entry["message"] for entry in entries if entry["source"] != "network"]
