"""What the commands do, as Python functions: they join simulation to storage."""
