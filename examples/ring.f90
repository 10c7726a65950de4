! Averaging round a ring whose neighbours are far apart in rank, as a partitioner might leave them.
!
!     mpifort $(sharedmap config --fortran) ring.f90 -o ring
!     mpirun -np 16 ./ring          # reordered
!     mpirun -np 16 ./ring plain    # in the launcher's order, with the same result
program ring
  use mpi_f08
  use sharedmap
  implicit none
  integer, parameter :: points = 8192, stride = 5
  double precision :: values(points), received(points)
  type(MPI_Comm) :: comm
  integer :: ranks, rank, step

  call MPI_Init()
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  if (command_argument_count() == 0) then
    call sharedmap_reorder(MPI_COMM_WORLD, 1, [modulo(rank + stride, ranks)], [8d0 * points], comm)
  else
    call MPI_Comm_dup(MPI_COMM_WORLD, comm)
  end if

  ! From here on, only the rank in `comm` says which part of the work this process has.
  call MPI_Comm_rank(comm, rank)
  values = rank**2
  do step = 1, 50
    call MPI_Sendrecv(values, points, MPI_DOUBLE_PRECISION, modulo(rank + stride, ranks), 0, &
        received, points, MPI_DOUBLE_PRECISION, modulo(rank - stride, ranks), 0, comm, &
        MPI_STATUS_IGNORE)
    values = 0.9d0 * values + 0.1d0 * received
  end do
  if (rank == 0) print "(a, f0.12)", "value on the first rank: ", values(1)
  call MPI_Comm_free(comm)
  call MPI_Finalize()
end program
