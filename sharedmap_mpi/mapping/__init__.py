"""From `Traffic` and `Machine` to a `Placement`. No user files and no MPI."""
