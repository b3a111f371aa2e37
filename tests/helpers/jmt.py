"""Small JMT files, written in the layout that JMT uses."""

from xml.sax.saxutils import quoteattr


def typed(kind, *inside, array=False):
    flag = ' array="true"' if array else ""
    return f'<subParameter{flag} classPath="jmt.{kind}" name="x">{"".join(inside)}</subParameter>'


def value(kind, text):
    return typed(kind, f"<value>{text}</value>")


def per_class(kind, entries):
    pairs = (f"<refClass>{name}</refClass>{entry}" for name, entry in entries.items())
    return typed(kind, *pairs, array=True)


def time(family, *numbers, strategy="ServiceTimeStrategy"):
    parameters = typed(f"{family}Par", *(value("Double", number) for number in numbers))
    return typed(strategy, typed(family), parameters)


def rate(number):
    return time("Exponential", number)


def section(kind, *parameters):
    return f'<section className="{kind}">{"".join(parameters)}</section>'


def probabilities(**shares):
    entries = (
        typed("EmpiricalEntry", value("String", name), value("Double", share))
        for name, share in shares.items()
    )
    return typed("EmpiricalStrategy", typed("EmpiricalEntry", *entries, array=True))


def router(strategies):
    return section("Router", per_class("RoutingStrategy", strategies or {}))


def queue(classes=(), size=-1, rule="drop", put="TailStrategy", more=()):
    return section(
        "Queue",
        value("Integer", size),
        per_class("String", dict.fromkeys(classes, value("String", rule))),
        typed("FCFSstrategy"),
        per_class("QueuePutStrategy", dict.fromkeys(classes, typed(put))),
        *more,
    )


def source(times, routes=None):
    arrivals = section("RandomSource", per_class("ServiceStrategy", times))
    return arrivals + section("ServiceTunnel") + router(routes)


def station(times, routes=None, servers=1, kind="Server", **keys):
    count = [] if kind == "Delay" else [value("Integer", servers)]
    server = section(kind, *count, per_class("ServiceStrategy", times))
    return queue(times, **keys) + server + router(routes)


def passing(routes=None):
    return queue() + section("ServiceTunnel") + router(routes)


def switch(matrix):
    rows = {
        old: per_class("Float", {new: value("Float", p) for new, p in row.items()})
        for old, row in matrix.items()
    }
    return queue() + section("ClassSwitch", per_class("Object", rows)) + router(None)


def fork(per_link=1, block=-1):
    numbers = value("Integer", per_link), value("Integer", block)
    return queue() + section("ServiceTunnel") + section("Fork", *numbers)


def join(strategies=None):
    inside = section("Join", per_class("JoinStrategy", strategies or {}))
    return inside + section("ServiceTunnel") + router(None)


SINK = section("JobSink")


def element(tag, *inside, **attributes):
    written = "".join(f" {key}={quoteattr(str(text))}" for key, text in attributes.items())
    return f"<{tag}{written}>{''.join(inside)}</{tag}>\n"


def jsim(nodes, links, classes=None, inside="", after=""):
    """`links` is text such as "in>cpu, cpu>out"."""
    pairs = (link.strip().split(">") for link in links.split(","))
    sim = element(
        "sim",
        *(element("userClass", name=n, **keys) for n, keys in (classes or {"A": {}}).items()),
        *(element("node", sections, name=name) for name, sections in nodes.items()),
        *(element("connection", source=a, target=b) for a, b in pairs),
        inside,
    )
    return element("archive", sim, after)


def jmva(classes, stations, after=""):
    """`stations` gives each name its tag, and the (time, visits) of each class."""
    described = [
        element(
            tag,
            element(
                "servicetimes",
                *(element("servicetime", str(t), customerclass=c) for c, (t, _) in own.items()),
            ),
            element(
                "visits", *(element("visit", str(v), customerclass=c) for c, (_, v) in own.items())
            ),
            name=name,
        )
        for name, (tag, own) in stations.items()
    ]
    parameters = element("classes", *classes), element("stations", *described)
    return element("model", element("parameters", *parameters), after)
