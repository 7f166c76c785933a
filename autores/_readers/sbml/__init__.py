"""SBML levels 2 and 3, as stochastic reaction networks: a kinetic law is a propensity."""
