"""A guide made from a system's own structure.

The chance of being in the target after a time is the target's circuit, evaluated at each part's own
chance of its conditions, given its state and the ages of its clocks. That is exact for independent
parts. h is a weighted sum of this chance over a few look-ahead times.

    clocks, blocks, local   the model as small Markov chains
    system                  those chains under the target's decision diagram
    coupling                a correction, where the chains are not independent
    forecast                their chances at each look-ahead time, and the weights of the times
    packing                 all of that as the array that `_kernels.appraisal` reads
    learning                the pilot, which puts these together
"""
