"""Write a model and a measure as inline functions, which `_engine` then compiles."""
