"""`spectraq convert`"""

import json
from pathlib import Path

from scenarios.errors import UsageError
from scenarios.model.features import distributions
from scenarios.model.network import Network
from spectraq.cli import options
from spectraq.cli.options import Files, takes


@takes(**options.FILES)
def convert(files: Files) -> None:
    """Write one of JMT's models as a scenario file to edit.

    Example: spectraq convert model.jsimg --out model.toml
    """
    output = files.output()
    if output.format not in (None, "table", "json"):
        raise UsageError("A scenario is written as TOML. Leave out --format, or ask for json.")
    with files.opened() as model:
        if output.format == "json":
            output.write(json.dumps(model.to_dict(), indent=2) + "\n")
            return
        elsewhere = (
            files.out and files.out.resolve().parent != Path(files.scenario).resolve().parent
        )
        if (
            elsewhere
            and isinstance(model, Network)
            and any(t.replay for _, t in distributions(model))
        ):
            raise UsageError("The model replays a file that lies beside it. Write it there too.")
        output.write(model.to_toml())
