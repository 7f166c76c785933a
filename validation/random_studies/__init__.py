"""The families of random studies.

A family is a function of a random generator and a `depth`, and returns a `Problem`. The greater the
depth, the rarer its event: roughly 10^-depth. The structure depends on the generator alone, so
that the depth can be adjusted until the event is as rare as wanted.
"""
