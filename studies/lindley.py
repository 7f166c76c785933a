"""The waiting times at a single server, as a step written in Python."""

import autores


def study(arrival_rate, service_rate, level):
    def step(wait, rng):
        service = rng.exponential(1 / service_rate)
        gap = rng.exponential(1 / arrival_rate)
        return max(0.0, wait + service - gap)

    model = autores.Process(initial=0.0, step=step)
    return autores.Study("lindley", model, autores.Steady(score=lambda wait: wait, level=level))
