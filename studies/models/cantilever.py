"""A stand-in for a finite-element program: python cantilever.py INPUT OUTPUT

It finds the deflection at the tip of a cantilever, by integrating its curvature twice.
"""

import sys

ELEMENTS = 200

with open(sys.argv[1]) as deck:
    given = {name: float(value) for name, value in map(str.split, deck)}
stiffness = given["MODULUS"] * given["WIDTH"] * given["DEPTH"] ** 3 / 12
step = given["LENGTH"] / ELEMENTS
slope = deflection = 0.0
for element in range(ELEMENTS):
    curvature = given["LOAD"] * (given["LENGTH"] - (element + 0.5) * step) / stiffness
    deflection += (slope + curvature * step / 2) * step
    slope += curvature * step
with open(sys.argv[2], "w") as results:
    results.write(f"TIP DEFLECTION {deflection:.7e}\n")
