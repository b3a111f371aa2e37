"""`spectraq check`"""

from pathlib import Path

from scenarios.errors import UnstableError
from spectraq import api
from spectraq.cli import options
from spectraq.cli.options import Files, Option, takes
from validation.plots.network import network_figure


@takes(
    plot=Option(Path, "Draw the model, with its routes and loads.", "FILE"),
    plot_width=options.PLOT_WIDTH,
    **options.FILES,
)
def check(files: Files, plot: Path | None, plot_width: str | None) -> None:
    """Validate a scenario, and show each station's load.

    Example: spectraq check jackson
    """
    output = files.output(plot=plot, plot_width=plot_width)
    with files.opened() as model:
        result = api.check(model)
        output.show(result)
        output.plot(lambda: network_figure(model))
        if result.run["problem"]:
            raise UnstableError(result.run["problem"])
