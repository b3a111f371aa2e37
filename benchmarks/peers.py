"""The bundled Jackson network in other tools. Each returns (service completions, mean response).

The mean end-to-end response time is 44/9, from the product form.
"""

import contextlib
import io
import random

ARRIVAL_RATE = 2.0
SERVICE_RATES = [5.0, 2.5, 5.0]
ROUTING = [[0.0, 0.4, 0.6], [0.0, 0.0, 1.0], [0.5, 0.0, 0.0]]
VISITS_PER_JOB = 4.8
MEAN_RESPONSE = 44 / 9


def plain_simpy(completions):
    """A script as SimPy's tutorial would have it: a process for each job, a resource a station."""
    import simpy

    env, rng = simpy.Environment(), random.Random(1)
    stations = [simpy.Resource(env) for _ in SERVICE_RATES]
    onward = [[*row, 1 - sum(row)] for row in ROUTING]
    responses, served = [], [0]

    def job():
        born, at = env.now, 0
        while at < len(stations):
            with stations[at].request() as turn:
                yield turn
                yield env.timeout(rng.expovariate(SERVICE_RATES[at]))
            served[0] += 1
            (at,) = rng.choices(range(4), onward[at])
        responses.append(env.now - born)

    def source():
        while True:
            yield env.timeout(rng.expovariate(ARRIVAL_RATE))
            env.process(job())

    env.process(source())
    env.run(until=completions / VISITS_PER_JOB / ARRIVAL_RATE)
    return served[0], sum(responses) / len(responses)


def ciw(completions):
    import ciw

    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ARRIVAL_RATE), None, None],
        service_distributions=[ciw.dists.Exponential(rate) for rate in SERVICE_RATES],
        routing=ROUTING,
        number_of_servers=[1, 1, 1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(completions / VISITS_PER_JOB / ARRIVAL_RATE)
    done = [job.data_records for job in simulation.nodes[-1].all_individuals]
    responses = [records[-1].exit_date - records[0].arrival_date for records in done]
    return sum(map(len, done)), sum(responses) / len(responses)


def line_has_its_simulator():
    """Without its own binary for this machine, LINE would try to download another."""
    import line_solver

    return line_solver.SolverLDES._get_ldes_native_path() is not None


def line(completions):
    import line_solver as line

    model = line.Network("jackson")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    queues = [line.Queue(model, name, line.SchedStrategy.FCFS) for name in "abc"]
    jobs = line.OpenClass(model, "jobs")
    source.setArrival(jobs, line.Exp(ARRIVAL_RATE))
    routing = model.initRoutingMatrix()
    routing.set(jobs, jobs, source, queues[0], 1.0)
    for queue, rate, row in zip(queues, SERVICE_RATES, ROUTING, strict=True):
        queue.setService(jobs, line.Exp(rate))
        for target, chance in zip([*queues, sink], [*row, 1 - sum(row)], strict=True):
            if chance:
                routing.set(jobs, jobs, queue, target, chance)
    model.link(routing)
    with contextlib.redirect_stdout(io.StringIO()):
        lengths = line.SolverLDES(model, samples=completions, seed=1).getAvgQLen()
    return completions, float(lengths.sum()) / ARRIVAL_RATE
