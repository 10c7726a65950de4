"""A placement as people read it: the terminal summary and the HTML page."""
