"""Questions about a design, each answered by several estimates: sweep, solve and compare."""
