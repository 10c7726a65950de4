"""Recording a program's traffic, and the cache of recordings. Nothing here knows a launcher."""
