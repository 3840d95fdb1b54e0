"""A model as one SELECT. These modules need sqlglot, and load on first use."""
