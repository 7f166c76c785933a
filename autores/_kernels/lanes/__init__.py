"""Paths in vector registers.

Every path that starts is followed to its end, which keeps short paths from being favoured. The
model's constants and the law are compiled in, so each new law costs a compilation: these kernels
are for runs that are long enough to repay it.
"""
