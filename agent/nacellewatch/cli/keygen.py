from pathlib import Path
from typing import Annotated

import typer


def keygen(
    name: Annotated[Path, typer.Argument(help="Writes NAME.key and NAME.pub.")] = Path("fleet"),
) -> None:
    """Make the key pair that signs pushes."""
    from nacellewatch.mqtt.signing import write_keys

    stem = str(name / "fleet" if name.is_dir() else name).removesuffix(".key").removesuffix(".pub")
    private, public = Path(f"{stem}.key"), Path(f"{stem}.pub")
    write_keys(private, public)
    print(f"{private} signs pushes: keep it in the office.")
    print(f'{public} goes beside each gateway\'s config, with:\n\n[remote]\npublic_key = "{public.name}"')
