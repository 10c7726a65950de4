"""Who sends how much to whom: the `Traffic` value, its readers and its patterns."""
