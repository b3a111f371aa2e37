"""Draws docs/images/galerkin.png: `python -m benchmarks.galerkin_figure`."""

import time
from pathlib import Path

import spectraq as sq

PUBLISHED = ("poisson", "qna", "one-batch", "weighted")
BATCHES = {"rate": 1.0, "batch": {"geometric": 0.5}}
#: Zatschler 2004, section 5.10.
LOOP = sq.Network(
    sources={"jobs": {"rate": 0.9, "to": "q1"}},
    stations={
        "q1": {"service": BATCHES, "to": "q2"},
        "q2": {"service": BATCHES, "to": {"q1": 0.5}},
    },
)
#: Suresh and Whitt 1990.
BURSTS = {
    "d0": [[-1.8819171037, 0], [0, -0.1180828963]],
    "d1": [[1.7708059926, 0.1111111111], [0.1111111111, 0.0069717852]],
}
LINE = sq.Network(
    sources={"jobs": BURSTS | {"to": "q1"}},
    stations={f"q{i}": {"service": {"rate": 1 / 0.6}, "to": f"q{i + 1}"} for i in range(1, 9)}
    | {"q9": {"service": {"rate": 1 / 0.9}}},
)
#: Each with its stations' mean_jobs, and the relative accuracy of those.
NETWORKS = {
    "Two batch servers in a loop": (LOOP, (20.0634, 22.229), 5e-5),
    "Nine stations behind bursts": (
        LINE,
        (3.9583, 2.9139, 2.5662, 2.374, 2.2493, 2.1576, 2.0963, 2.0404, 30.614),
        0.021,
    ),
}


def point(
    model: sq.Network, means: tuple[float, ...], method: str, **options: float
) -> tuple[float, float]:
    """Processor seconds, and the worst station's error in per cent."""
    started = time.process_time()
    result = sq.solve(model, method, percentiles=False, **options)
    seconds = time.process_time() - started
    pairs = zip(model.stations, means, strict=True)
    return seconds, 100 * max(abs(result[name].mean_jobs / mean - 1) for name, mean in pairs)


def draw(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, len(NETWORKS), sharex=True, sharey=True)
    for axes, (title, (model, means, accuracy)) in zip(panels, NETWORKS.items(), strict=True):
        axes.axhline(100 * accuracy, color="grey", ls=":", label="accuracy of the reference")
        point(LOOP, (1, 1), "galerkin")  # Loads the code.
        dial = [point(model, means, "galerkin", tolerance=each) for each in (0.5, 0.01)]
        axes.loglog(*zip(*dial, strict=True), "ko-", label="galerkin, tolerances 50% and 1%")
        for number, (method, marker) in enumerate(zip(PUBLISHED, "sv^D", strict=True)):
            try:
                axes.loglog(*point(model, means, method), marker, color=f"C{number}", label=method)
            except sq.NotApplicableError:
                continue
        axes.set(title=title, xlabel="Processor time (s)")
        axes.legend(fontsize="small", loc="best")
    panels[0].set_ylabel("Worst error in mean_jobs (%)")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(Path(__file__).parents[1] / "docs" / "images" / "galerkin.png")
