import json

from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.pipeline import Pipeline
from testbed.streams import bearing, block, config_of, waveform


def test_limits_come_with_the_first_trend_message_and_then_daily():
    config = config_of(de=bearing())
    pipeline, sent = Pipeline(config, build_monitors(config)), []
    for hour in (0, 2, 12, 25, 27):
        step = pipeline.feed(block(after_s=hour * 3600, gap=True, x=waveform(1.1)))
        sent += [json.loads(message.payload) for message in step.messages if "/indicators/" in message.topic]
    assert ["severity.warning" in payload for payload in sent] == [True, False, False, True, False]
    assert sent[0]["severity.warning"] == 1 < sent[0]["severity.alarm"]
