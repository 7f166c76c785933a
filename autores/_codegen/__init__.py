"""Write a model and a measure as devices, which `_engine` then compiles."""
