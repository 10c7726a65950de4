"""Recording a job: the start of the run, and storing its profile afterwards."""
