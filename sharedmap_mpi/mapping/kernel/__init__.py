"""The compiled loops. They work on flat arrays, hold no global state and release the GIL."""
