"""A fit on other rows: by group, against another model, and over time."""
