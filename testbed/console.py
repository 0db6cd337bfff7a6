"""The console as a process, and a client for it."""

import csv
import io
import re
import subprocess
import time
from dataclasses import dataclass
from email.message import Message
from http.client import HTTPConnection
from urllib.parse import urlencode

from testbed.rig import COMMAND, free_port, wait_for


@dataclass
class Reply:
    status: int
    headers: Message
    body: bytes

    @property
    def text(self):
        return self.body.decode("utf-8-sig")


class ConsoleProcess:
    """It keeps its port across restarts. `headers` go with every request."""

    def __init__(self, folder, *options, headers=None):
        self.port, self.headers, self._options = free_port(), headers or {}, options
        self.url, self._log = f"http://127.0.0.1:{self.port}", folder / "console.log"
        self.start()

    def start(self, until="listening to"):
        command = [*COMMAND, "console", *map(str, ("--port", self.port, *self._options))]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(lambda: until in self.log or self.process.poll() is not None, "the console to start")
        assert self.process.poll() is None, self.log

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path, headers=None, body=None):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request("GET" if body is None else "POST", path, body, self.headers | (headers or {}))
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())
        finally:
            connection.close()

    def act(self, action, page="/turbines/T07", headers=None, **fields):
        """Send a form of that page, about its first alarm."""
        text = self.get(page).text
        shown = {key: re.search(pattern, text) for key, pattern in _FIELDS.items()}
        form = {key: match[1] for key, match in shown.items() if match} | fields
        return self.get(f"/actions/{action}", headers, urlencode(form))

    def rows(self, export):
        return list(csv.DictReader(io.StringIO(self.get(f"/export/{export}.csv").text)))

    def shows(self, path, text):
        def page():
            time.sleep(0.1)
            reply = self.get(path)
            assert reply.status < 500, self.log
            return text in reply.text and reply.text

        return wait_for(page, f"{text!r} on {path}")

    def close(self):
        self.process.kill()
        self.process.wait()


_FIELDS = {"token": r'name="token" value="(\w+)"', "message": r'data-message="(\d+)"'}
