"""Where ranks can run: the `Machine` value and the sources it is built from."""
