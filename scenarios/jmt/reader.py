"""From a JMT file to a scenario's table, with JMT's own results and what a user should be told."""

import shlex
from pathlib import Path
from typing import NamedTuple

from scenarios.errors import Fault, ScenarioError
from scenarios.jmt import measures, what_if
from scenarios.jmt.distributions import Table
from scenarios.jmt.document import Unsupported, read_xml
from scenarios.jmt.jmva import JMVAReader
from scenarios.jmt.jsim import JSimReader


class Imported(NamedTuple):
    table: Table
    measures: list[measures.Measure]
    notes: list[str]


def read_jmt(path: Path) -> Imported:
    """The kind of model is told by the content, as the endings are often mixed up."""
    root = read_xml(path)
    sim = root if root.tag == "sim" else root.find("sim")
    parameters = root.find("parameters") if root.tag == "model" else None
    reader: JSimReader | JMVAReader
    if sim is not None:
        reader = JSimReader(sim)
    elif parameters is not None:
        reader = JMVAReader(parameters)
    else:
        raise ScenarioError([Fault("is XML, but not a model of JSIMgraph, JSIMwiz or JMVA.")])
    graph = reader.graph
    saved = list((measures.in_jmva if sim is None else measures.in_jsim)(root, graph))
    notes = [*dict.fromkeys(reader.notes), *measures.differences(graph)]
    if reader.unreached:
        notes.append(f"Left out, as no job reaches them: {', '.join(reader.unreached)}.")

    try:
        if isinstance(reader, JMVAReader):
            analysis = what_if.in_jmva(root, reader.visits)
        else:
            analysis = what_if.in_jsim(root, graph)
        if analysis:
            command = [
                "spectraq",
                "sweep",
                str(path),
                "--vary",
                what_if.parametrise(graph, analysis),
            ]
            notes.append(f"Its what-if analysis is: {shlex.join(command)}")
    except Unsupported:
        notes.append("Its what-if analysis has no matching sweep. Convert it, and add a parameter.")

    graph.bypass_routers()
    return Imported({"title": path.stem} | graph.to_table(), saved, notes)
