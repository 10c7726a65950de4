"""The C and Fortran interface: sources that the user's compiler builds, and their mapper."""
