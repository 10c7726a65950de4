"""From a `Placement` to a running job: one class for each launcher, and the wrapper."""
