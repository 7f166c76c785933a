"""Run by Alembic, on the connection that `configuration` was given."""

from alembic import context

from autores_storage.migrations import OPTIONS

context.configure(connection=context.config.attributes["connection"], **OPTIONS)
context.run_migrations()
