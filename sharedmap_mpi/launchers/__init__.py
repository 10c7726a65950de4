"""One class for each launcher, with all facts about it. Nothing here starts a job."""
