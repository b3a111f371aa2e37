"""Small networks with classes, for the solvers' tests."""

import spectraq as sq


def rate(value, **more):
    """The keys of a station, or of a class there, with this service rate."""
    return {"service": {"rate": value}, **more}


def closed_classes(**populations):
    """Classes that start at "users"."""
    return {name: {"population": jobs, "start": "users"} for name, jobs in populations.items()}


def open_classes(stations, **rates):
    """Poisson classes, in order of priority, that all enter at the first station."""
    first = next(iter(stations))
    return sq.Network(
        classes={name: {"priority": i + 1} for i, name in enumerate(rates)},
        sources={name: {"class": name, "rate": x, "to": first} for name, x in rates.items()},
        stations=stations,
    )


def relative_errors(result, reference):
    """Of the means in every row, where the reference's is above zero."""
    found = {row.key: row.value for row in result.rows}
    means = "mean_jobs", "throughput", "mean_response", "utilization"
    rows = [row for row in reference.rows if row.metric in means and row.value]
    return {row.key: abs(found[row.key] / row.value - 1) for row in rows}
