"""Availability models for the tests, and their exact solution in rational numbers."""

from collections import Counter
from fractions import Fraction

from hypothesis import strategies as st

import spectraq as sq
from scenarios.graphs import reachable

DATABASE = 8.0887e-8


def part(failure_rate, repair_rate=None, **more):
    return {"failure_rate": failure_rate, "repair_rate": repair_rate, **more}


def alike(count, needed, failure_rate, crews):
    """So many components with repair rate 1, of which some are needed; and the unavailability."""
    names = [f"c{i}" for i in range(count)]
    model = sq.Availability(
        up=f"at_least({needed}, {', '.join(names)})",
        components={name: part(failure_rate, 1.0) for name in names},
        repair={"crews": crews},
    )
    weights = [Fraction(1)]
    for failed in range(1, count + 1):
        rate = (count - failed + 1) * Fraction(failure_rate)
        weights.append(weights[-1] * rate / min(failed, crews or count))
    return model, sum(weights[count - needed + 1 :]) / sum(weights)


def everything(scale):
    """Priorities, ties, a spread, a module and a crew called in, with failure rates scaled."""
    return sq.Availability(
        up="(a or b) and at_least(2, c, d, e and (m1 or m2))",
        components={
            "a": part(2 * scale, 1.0, priority=1, spreads={"probability": 0.2, "to": ["c", "m1"]}),
            "b": part(scale, 0.5, priority=2),
            "c": part(scale, 2.0, priority=2),
            "d": part(scale / 2, 1.0),
            "e": part(scale, 3.0),
            "m1": part(3 * scale),
            "m2": part(2 * scale),
        },
        modules={"m": {"components": ["m1", "m2"], "repair_rate": 1.5, "priority": 3}},
        repair={"crews": 1, "called_in": {"crews": 1, "above": 2}},
    )


def conditions(names):
    """Pairs of a condition's text and a function from the failed names to its truth."""

    def named(name):
        return name, lambda failed: name not in failed

    def joined(form, terms, least):
        texts, tests = zip(*terms, strict=True)
        least = {"and": len(terms), "or": 1}.get(form, min(least, len(terms)))
        text = f"({f' {form} '.join(texts)})" if form else f"at_least({least}, {','.join(texts)})"
        return text, lambda failed: sum(test(failed) for test in tests) >= least

    def negated(term):
        return f"not {term[0]}", lambda failed: not term[1](failed)

    def compound(inner):
        terms = st.lists(inner, min_size=2, max_size=3)
        forms = (st.builds(joined, st.just(f), terms, st.integers(1, 3)) for f in ("and", "or", ""))
        return st.one_of(*forms, inner.map(negated))

    return st.recursive(st.sampled_from(names).map(named), compound, max_leaves=8)


@st.composite
def systems(draw, most=7):
    """A random model, and its `up` condition as a function of the failed names."""
    names = [f"c{i}" for i in range(draw(st.integers(2, most)))]
    scale = draw(st.sampled_from([1e-9, 1e-4, 1e-2, 0.3]))
    rate = st.sampled_from([0.01, 0.5, 1.0, 1.0, 2.0, 7.0])
    priority = st.none() | st.integers(1, 3)

    modules, spare = {}, list(names)
    while len(spare) > 1 and draw(st.integers(0, 2)) == 2:
        members = [spare.pop() for _ in range(draw(st.integers(2, min(len(spare), 3))))]
        modules[f"m{len(modules)}"] = {
            "components": members,
            "repair_rate": draw(rate),
            "priority": draw(priority),
            "replace_at": draw(st.integers(1, len(members))),
        }
    components = {name: part(scale * draw(rate)) for name in names}
    for name, component in components.items():
        if name in spare:
            component |= {"repair_rate": draw(rate), "priority": draw(priority)}
            component["failure_rate"] *= draw(st.integers(0, 5)) < 5
        others = st.sampled_from([other for other in names if other != name])
        if targets := draw(st.just([]) | st.lists(others, max_size=3, unique=True)):
            chance = draw(st.sampled_from([0.0, 0.05, 0.5, 1.0]))
            component["spreads"] = {"probability": chance, "to": targets}

    repair = {"crews": draw(st.sampled_from([1, 1, 2, None]))}
    if repair["crews"] and draw(st.booleans()):
        repair["called_in"] = {"crews": draw(st.integers(1, 2)), "above": draw(st.integers(0, 3))}
    text, is_up = draw(conditions(names))
    return sq.Availability(up=text, components=components, modules=modules, repair=repair), is_up


def exactly(model, is_up):
    """The unavailability as a Fraction, from the tables and with none of the solvers' code."""
    table = model.to_dict()
    states = reachable([frozenset()], lambda failed: _moves(table, failed))
    rates = {state: _moves(table, state) for state in states}
    inflows = {}
    for state in states[:0:-1]:  # Censor the states out, one by one.
        onward = rates.pop(state)
        onward.pop(state, None)
        total = sum(onward.values())
        inflows[state] = {s: row.pop(state) / total for s, row in rates.items() if state in row}
        for source, share in inflows[state].items():
            rates[source].update({target: share * rate for target, rate in onward.items()})
    weights = {states[0]: Fraction(1)}
    for state in states[1:]:
        weights[state] = sum(weights[source] * share for source, share in inflows[state].items())
    return sum(w for state, w in weights.items() if not is_up(state)) / sum(weights.values())


def _moves(table, failed):
    moves, due = Counter(), []
    for name, component in table["components"].items():
        if name not in failed:
            rate, spread = Fraction(component["failure_rate"]), component.get("spreads", {})
            chance = Fraction(spread.get("probability", 0))
            moves[failed | {name}] += rate * (1 - chance)
            moves[failed | {name, *spread.get("to", ())}] += rate * chance
        elif "repair_rate" in component:
            due.append(({name}, component))
    for module in table.get("modules", {}).values():
        members = set(module["components"])
        if len(members & failed) >= module.get("replace_at", len(members)):
            due.append((members, module))

    repair = table.get("repair", {})
    crews = repair.get("crews", 99)
    if (extra := repair.get("called_in")) and len(failed) > extra["above"]:
        crews += extra.get("crews", 1)
    priorities = [unit.get("priority", 99) for _, unit in due]
    for (members, unit), priority in zip(due, priorities, strict=True):
        free = max(crews - sum(other < priority for other in priorities), 0)
        share = min(Fraction(free, priorities.count(priority)), 1)
        moves[failed - members] += share * Fraction(unit["repair_rate"])
    return +moves
