from pathlib import Path
from typing import Annotated, Any

import typer

from nacellewatch.cli.broker_options import BrokerConfigOption, BrokerOption, ClientIdOption
from nacellewatch.cli.options import JsonOption
from nacellewatch.core.errors import InputError


def _option(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **limits)


def push(
    turbines: Annotated[list[str] | None, typer.Argument(help="Their names.")] = None,
    all_turbines: Annotated[bool, typer.Option("--all", help="Every turbine that has a status on the broker.")] = False,
    broker: BrokerOption = None,
    config: BrokerConfigOption = None,
    client_id: ClientIdOption = "",
    key: Annotated[Path | None, _option("FILE", "The private key from keygen.")] = None,
    unsigned: Annotated[bool, typer.Option("--unsigned", help="For turbines with allow_unsigned = true.")] = False,
    patch: Annotated[Path | None, _option("FILE", "A merge patch, JSON or TOML. It replaces the last one.")] = None,
    bundle: Annotated[Path | None, _option("FOLDER", "A calibration bundle.")] = None,
    own_bundle: Annotated[bool, typer.Option("--own-bundle", help="Back to the gateway's own calibration.")] = False,
    revision: Annotated[int | None, _option("N", "Default: one more than the turbines have had.", min=1)] = None,
    waveform: Annotated[int | None, _option("SEQ", "Fetch the captures behind this alarm.", min=1)] = None,
    capture: Annotated[str | None, _option("MONITOR", "Take a fresh capture, and fetch it.")] = None,
    out: Annotated[Path | None, _option("FOLDER", "For the captures. Default: waveform-SEQ, or capture-TIME.")] = None,
    reset_baseline: Annotated[str | None, _option("MONITOR", "After a repair: forget the old component.")] = None,
    timeout: Annotated[float, _option("SECONDS", "How long to wait for the next answer.", min=0, max=86_400)] = 30,
    as_json: JsonOption = False,
) -> None:
    """Send turbines a config change, a calibration or a request, and show each answer. Exit 1 unless all did it."""
    import json
    import time
    from collections.abc import Iterator

    from nacellewatch.core.display import printable
    from nacellewatch.mqtt.archives import pack_bundle
    from nacellewatch.mqtt.signing import read_private_key
    from nacellewatch.office.broker import broker_config, listed_turbines
    from nacellewatch.office.pushing import Answer, Office, ask_turbines, read_patch

    changing = bool(patch or bundle or own_bundle)
    requests = sum(option is not None for option in (waveform, capture, reset_baseline))
    if changing + requests != 1 or (bundle and own_bundle):
        raise InputError(
            "give --patch, --bundle (or --own-bundle) or both; or else --waveform, --capture or --reset-baseline"
        )
    if bool(turbines) == all_turbines:
        raise InputError("give either the turbines' names or --all")
    if waveform and len(turbines or ()) != 1:
        raise InputError("--waveform takes one turbine: each counts its own seq")
    if capture is not None and len(turbines or ()) != 1:
        raise InputError("--capture takes one turbine")
    if (key is not None) == unsigned:
        raise InputError("give either --key, with the .key file from keygen, or --unsigned")
    mqtt, signer = broker_config(broker, config), read_private_key(key) if key else None
    change = ({"patch": read_patch(patch)} if patch else {}) | ({"bundle": None} if own_bundle else {})
    archive, all_done = pack_bundle(bundle) if bundle else None, True

    def ask(office: Office) -> Iterator[Answer]:
        if changing:
            return office.push(change, archive, revision, timeout)
        if waveform:
            return office.request({"action": "waveform", "seq": waveform}, timeout, out or Path(f"waveform-{waveform}"))
        if capture is not None:
            folder = out or Path(time.strftime("capture-%Y%m%dT%H%M%SZ", time.gmtime()))
            return office.request({"action": "capture", "monitor": capture}, timeout, folder)
        return office.request({"action": "reset_baseline", "monitor": reset_baseline}, timeout)

    try:
        for answer in ask_turbines(mqtt, client_id, signer, turbines or listed_turbines(config) or None, ask):
            all_done &= answer.result in ("applied", "done")
            number = {"revision" if changing else "id": answer.number}
            record = {"turbine": answer.turbine, **number, "result": answer.result, "reason": answer.reason}
            words = f"{answer.turbine}: {f'revision {answer.number} ' * changing}{answer.result}"
            lines = f"{words}: {answer.reason}".splitlines() if answer.reason else [words]
            print(json.dumps(record) if as_json else "\n  ".join(map(printable, lines)), flush=True)
    except OSError as error:
        raise InputError(str(error)) from None
    raise typer.Exit(0 if all_done else 1)
