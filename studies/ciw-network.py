"""Two servers in line, simulated by Ciw (pip install ciw), one event to a step."""

import ciw

import autores


def advance(simulation, rng):
    """Ciw draws from Python's global generator, which autores seeds, so `rng` is not needed."""
    node = simulation.find_next_active_node()
    simulation.current_time = node.next_event_date
    simulation.event_and_return_nextnode(node)
    # Ciw keeps everyone who has left, which would make each clone dearer than the last.
    simulation.nodes[-1].all_individuals.clear()


def customers(simulation):
    return sum(node.number_of_individuals for node in simulation.transitive_nodes)


def study(arrival, first_service, second_service, k):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(arrival), None],
        service_distributions=[
            ciw.dists.Exponential(first_service),
            ciw.dists.Exponential(second_service),
        ],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[1, 1],
    )
    # Ciw draws the first arrival's time now. It has no bearing on the answer, but a different
    # initial state would be a different study, with a tuning of its own.
    ciw.seed(0)
    model = autores.Process(initial=ciw.Simulation(network), step=advance)
    overflow = autores.Reach(score=customers, level=k, stop=lambda state: customers(state) == 0)
    return autores.Study("ciw-network", model, overflow)
