"""`spectraq check`"""

from scenarios.errors import UnstableError
from spectraq import api
from spectraq.cli import options
from spectraq.cli.options import Files, takes


@takes(**options.FILES)
def check(files: Files) -> None:
    """Validate a scenario, and show each station's load.

    Example: spectraq check jackson
    """
    output = files.output()
    with files.opened() as model:
        result = api.check(model)
        output.show(result)
        if result.run["problem"]:
            raise UnstableError(result.run["problem"])
