"""Compile kernels straight to machine code, through LLVM.

Kernels are written in a small part of Python, so they need none of Numba's type inference, which
takes nine tenths of its time. `translator` says which part.
"""
