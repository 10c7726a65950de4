"""The paper's algorithm as published, on KaFFPa and Mt-KaHyPar in worker processes."""
