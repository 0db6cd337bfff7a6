"""Messages as a gateway sends them, and the console's database with no broker or server around it."""

import time

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.messages import Message, encode, topic
from nacellewatch.office.console import alarms, conditions, work
from nacellewatch.office.console.intake import Intake

NOW_S = float(int(time.time()))
HOUR_S, DAY_S = 3600, 86_400


def alarm(seq, level="warning", where="de", at_s=None, retained=False, turbine="T07", **more):
    head = {"seq": seq, "time": iso_time(NOW_S - HOUR_S + seq if at_s is None else at_s), "level": level}
    payload = head | {"fault": None if level == "ok" else "outer", "text": f"message {seq}"} | more
    return Message(topic(turbine, "alarm", *where.split("/")), encode(payload), retained)


def status(turbine="T07", at_s=NOW_S, retained=False, **more):
    payload = {"state": "up", "time": iso_time(at_s), "revision": 3, "kinds": {"de": "bearing", "nde": "bearing"}}
    return Message(topic(turbine, "status"), encode(payload | more), retained)


def trend(at_s, monitor="de", turbine="T07", **values):
    return Message(topic(turbine, "indicators", monitor), encode({"time": iso_time(at_s), **values}))


class Desk:
    def __init__(self, database):
        self.database, self.intake, self.now_s = database, Intake(notify=True), NOW_S

    def hear(self, *messages):
        with self.database.writing() as db:
            self.intake.take(db, messages, self.now_s)
            self.intake.release(db, self.now_s)

    def read(self, function, *args):
        with self.database.reading() as db:
            return function(db, *args)

    def column(self, query):
        return self.read(lambda db: [row[0] for row in db.execute(query)])

    def fleet(self, listening=True):
        return self.read(conditions.fleet, self.now_s, listening)

    def standing(self):
        return sorted((one["monitor"], one["level"], one["seq"]) for one in self.read(alarms.standing))

    def handling(self):
        return [one.handling for one in self.fleet()[0].alarms]

    def do(self, action, *args, note="seen"):
        """To the first alarm that stands."""
        with self.database.writing() as db:
            action(db, alarms.standing(db)[0], *args, work.Entry("Ines", note, self.now_s))

    def history(self):
        return [one["seq"] if hasattr(one, "keys") else one for one in self.read(alarms.history, "T07", 100, 0)[0]]
