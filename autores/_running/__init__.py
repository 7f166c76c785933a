"""Production: batches of a frozen plan, their workers, and the verdict on their result."""
