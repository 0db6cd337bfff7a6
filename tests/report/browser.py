"""Headless Chromium, driven through its DevTools pipe."""

import json
import os
import select
import shutil
import subprocess
from dataclasses import dataclass

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_FLAGS = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-first-run"]


@dataclass
class Visit:
    requests: list[str]
    """Every URL asked for, but for the page itself and data URIs."""
    complaints: list[dict]


class Browser:
    def __init__(self, profile):
        # Chromium speaks on the descriptors 3 and 4. No name resolves, so even a faulty page stays on loopback.
        flags = [*_FLAGS, "--remote-debugging-pipe", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *flags]
        self._process = subprocess.Popen(
            [*command, f"--user-data-dir={profile}"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        )
        self._buffer, self._events, self._id, self._session = b"", [], 0, {}
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self._call(f"{domain}.enable")
        self._call("Page.setLifecycleEventsEnabled", enabled=True)

    def open(self, page):
        """`page` is a file or a URL."""
        self._events.clear()
        self._url = page if isinstance(page, str) else page.as_uri()
        loader = self._call("Page.navigate", url=self._url)["loaderId"]
        while not any(e["name"] == "load" and e["loaderId"] == loader for e in self._heard("Page.lifecycleEvent")):
            self._events.append(self._read())
        self.ask("Promise.allSettled([...document.images].map(image => image.decode())).then(() => 0)")
        return self.visit()

    def visit(self):
        """All that has happened since `open`."""
        urls = [event["request"]["url"] for event in self._heard("Network.requestWillBeSent")]
        kinds = ("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")
        return Visit([url for url in urls if url != self._url and not url.startswith("data:")], self._heard(*kinds))

    def ask(self, script):
        return self._call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)["result"][
            "value"
        ]

    def emulate(self, width, height, zone="UTC"):
        """A phone, if it is narrow."""
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self._call("Emulation.setDeviceMetricsOverride", **size)
        self._call("Emulation.setTimezoneOverride", timezoneId=zone)

    def drag(self, start, end, y):
        for kind, x in (("Moved", start), ("Pressed", start), ("Moved", end), ("Released", end)):
            self._call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, button="left", clickCount=1)

    def close(self):
        self._process.stdin.close()  # At which Chromium leaves, with its children.
        try:
            self._process.wait(60)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def _heard(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    def _call(self, method, **params):
        self._id += 1
        message = {"id": self._id, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._read()).get("id") != self._id:
            self._events.append(answer)
        assert "error" not in answer, answer
        return answer["result"]

    def _read(self):
        while b"\0" not in self._buffer:
            assert select.select([self._process.stdout], [], [], 120)[0], "Chromium does not answer"
            chunk = os.read(self._process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has ended"
            self._buffer += chunk
        message, _, self._buffer = self._buffer.partition(b"\0")
        return json.loads(message)
