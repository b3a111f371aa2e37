"""`spectraq convert`"""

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
    output = files.output(takes_toml=True)
    with files.opened() as model:
        elsewhere = (
            files.out and files.out.resolve().parent != Path(files.scenario).resolve().parent
        )
        if (
            elsewhere
            and output.format != "json"
            and isinstance(model, Network)
            and any(t.replay for _, t in distributions(model))
        ):
            raise UsageError("The model replays a file that lies beside it. Write it there too.")
        output.write_scenario(model)
