"""Read other tools' model files into the chains and GSMPs that study files give.

A format's reader is imported only when a study uses it.
"""
