"""The formats that are read. Light enough for argument parsers to import."""

TITLES = {
    "pe-list": "a PE list (the PE of each rank)",
    "rankfile": "an Open MPI rankfile",
    "cray": "a Cray rank order (the rank in each slot)",
    "host-list": "a host list (the host of each rank)",
    "mpich": "an MPICH machine file",
    "flux": "a Flux task map",
}
