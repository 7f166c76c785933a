"""PRISM's modelling language, and its properties, which serve the other formats too."""
