import json

from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.pipeline import Pipeline
from testbed.streams import bearing, block, config_of, waveform


def test_a_new_limit_is_sent_without_the_others():
    limit = {"quantity": "acceleration", "band_hz": [10, 1000], "warning": 30, "alarm": 40, "average_s": 3}
    config = config_of(de=bearing(broadband=[limit], unit="m/s2"))
    pipeline = Pipeline(config, build_monitors(config))
    for hour, seconds in ((0, 4), (2, 1)):
        (message,) = pipeline.feed(block(after_s=hour * 3600, gap=True, x=waveform(seconds))).messages
    limits = {key: value for key, value in json.loads(message.payload).items() if "." in key}
    assert limits == {"acceleration_10-1000hz.warning": 30, "acceleration_10-1000hz.alarm": 40}


def test_limits_come_with_the_first_trend_message_and_then_daily():
    config = config_of(de=bearing())
    pipeline, sent = Pipeline(config, build_monitors(config)), []
    for hour in (0, 2, 12, 25, 27):
        step = pipeline.feed(block(after_s=hour * 3600, gap=True, x=waveform(1.1)))
        sent += [json.loads(message.payload) for message in step.messages if "/indicators/" in message.topic]
    assert ["severity.warning" in payload for payload in sent] == [True, False, False, True, False]
    assert sent[0]["severity.warning"] == 1 < sent[0]["severity.alarm"]
